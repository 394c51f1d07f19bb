# Sourced by setup and activate, with $tdloc_root set: choose a ROS, and the folder $tdloc_env that is built for it.
# TDLOC_ROS is "sourced", or a release that has a list in wheels/.

if [ -z "${TDLOC_ROS:-}" ]; then
    if [ -n "${ROS_DISTRO:-}" ] && [ -n "${AMENT_PREFIX_PATH:-}" ]; then TDLOC_ROS=sourced; else TDLOC_ROS=jazzy; fi
fi

# ROS's build tools split paths at spaces, so a clone with such a path keeps its environment elsewhere.
case $tdloc_root in
    *[!A-Za-z0-9/._-]*) tdloc_env=${XDG_CACHE_HOME:-$HOME/.cache}/tdloc_ros/$(echo "$tdloc_root" | cksum | tr ' ' -) ;;
    *) tdloc_env=$tdloc_root/.venv ;;
esac

if [ "$TDLOC_ROS" = sourced ]; then
    tdloc_env=$tdloc_env-sourced-${ROS_DISTRO:-}
else
    tdloc_env=$tdloc_env-$TDLOC_ROS
    # The libraries of two ROS installs must not meet.
    [ -z "${AMENT_PREFIX_PATH:-}" ] || unset PYTHONPATH LD_LIBRARY_PATH CMAKE_PREFIX_PATH COLCON_PREFIX_PATH ROS_DISTRO
    unset _ROS_WHEELS_BOOTSTRAP_COMPLETE
    export AMENT_PREFIX_PATH=$tdloc_env
fi
