# How `record:=` has rosbag2 write its SQLite file. With a write-ahead log, and a flush to the disk at each commit,
# neither a killed recorder nor a power cut loses more than the messages that were being written.
write:
  pragmas: ["journal_mode = WAL", "synchronous = FULL"]
