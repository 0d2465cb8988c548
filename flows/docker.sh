#!/bin/sh
# Run any flow with the suflows commands in Docker, and SU's own on the host.
# Files must lie in or below the current folder. $IMAGE and $SPILL name the image and its scratch.
# Usage: docker.sh FLOW.sh [its arguments]
set -eu
: "${1:?name a flow}"
bin=$(mktemp -d)
trap 'rm -rf "$bin"' EXIT

# Without --log-driver none, Docker also writes every trace on stdout to its log.
cat >"$bin/sugabor" <<'END'
#!/bin/sh
exec docker run -i --rm --log-driver none --user "$(id -u):$(id -g)" -v "$PWD:$PWD" -w "$PWD" \
    -v "${SPILL:-/tmp}:/spill" "${IMAGE:-suflows}" "$(basename "$0")" "$@"
END
chmod +x "$bin/sugabor"
for command in sugabordecon suqfit sugaborsc suwelltie suqsyn sugaborqc; do
    ln -s sugabor "$bin/$command"
done
PATH=$bin:$PATH sh "$@"
