#!/usr/bin/env bash
# Builds the Dockerfile with buildah on stand-in bases, and runs the result. Needs root, but no container engine
# or image registry. The argument is a Debian mirror.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf --one-file-system "$scratch"' EXIT
export BUILDAH_ISOLATION=chroot BUILDAH_FORMAT=docker
b() { buildah --storage-driver vfs --root "$scratch/images" --runroot "$scratch/run" "$@"; }

# base NAME FOLDER: makes an image of a root file system.
base() {
  local container
  container=$(b from scratch)
  b add --quiet "$container" "$2" / >/dev/null
  b config --env PATH=/opt/rust/bin:/usr/local/bin:/usr/bin:/bin --env CARGO_HOME=/cargo "$container"
  b commit --quiet --rm "$container" "$1" >/dev/null
}

debootstrap --variant=minbase bookworm "$scratch/root" "${1:-http://deb.debian.org/debian}" >/dev/null
rm -rf "$scratch"/root/var/cache/apt/archives/*.deb
base runtime-base "$scratch/root"
chroot "$scratch/root" apt-get install -qq --no-install-recommends gcc libc6-dev ca-certificates >/dev/null 2>&1
mkdir -p "$scratch/root/opt/rust"
cp -r "$(rustc --print sysroot)"/{bin,lib} "$scratch/root/opt/rust"
base build-base "$scratch/root"

cargo fetch --quiet --locked
b build --quiet --volume "${CARGO_HOME:-$HOME/.cargo}:/cargo" --tag smilecast \
  --build-arg BUILD_IMAGE=localhost/build-base --build-arg RUNTIME_IMAGE=localhost/runtime-base . >/dev/null
container=$(b from smilecast)
port=$(cd checks && python3 -c 'import harness; print(harness.free_port())')
b run --env "SMILECAST_BIND=127.0.0.1:$port" "$container" -- sh -ec '
  smilecast serve & sleep 2
  smilecast health && echo "healthy, as user $(id -u)"
  smilecast surface --parameter-set spx-zm-jlharg --days 21 --moneyness 1 --format csv
  kill $! && wait $!
  du -h /usr/local/bin/smilecast'
b images smilecast
