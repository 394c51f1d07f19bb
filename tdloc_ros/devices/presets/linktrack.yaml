# Nooploop LinkTrack, through nlink_parser on the tag. Anchors are named 0, 1, 2 and so on.
propagation_speed: 299792458
one_way: false
range_sigma: 0.1                # m, as the maker states
stamp_field: local_time
stamp_unit: ms
messages:
  LinktrackTagframe0:
    range_field: dis_arr[]
  LinktrackNodeframe2: &nodes
    range_field: nodes[].dis
    id_field: nodes[].id
    filter: nodes[].role=1      # anchors; a tag may have the same id as an anchor
  LinktrackNodeframe3: *nodes
  LinktrackNodeframe5:          # of the distributed mode, in which all nodes have one role
    range_field: nodes[].dis
    id_field: nodes[].id
