# Sourced by the other scripts, with $tdloc_root set: choose a ROS, and the folder that holds its environment.
# TDLOC_ROS is "sourced", or a release whose wheels are listed in wheels/.

if [ -z "${TDLOC_ROS:-}" ]; then
    if [ -n "${ROS_DISTRO:-}" ] && [ -n "${AMENT_PREFIX_PATH:-}" ]; then TDLOC_ROS=sourced; else TDLOC_ROS=jazzy; fi
fi
export TDLOC_ROS

tdloc_env=$tdloc_root/.venv-$TDLOC_ROS
if [ "$TDLOC_ROS" = sourced ]; then tdloc_env=$tdloc_env-${ROS_DISTRO:-}; fi
