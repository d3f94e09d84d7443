#!/usr/bin/env bash
# Unpacks a deb outside the checkout, checks its units, and does the main job with its binary.
set -euo pipefail
deb=$(realpath "$1")
cd "$(mktemp -d)"

clean_up() {
	# shellcheck disable=SC2046 # one argument for each process
	kill $(jobs -p) 2>/dev/null || true
	wait
	rm -rf "$PWD"
}
trap clean_up EXIT

# await_ready DIR waits up to 20 seconds for what runs in a state folder, and then fails with the reason.
await_ready() {
	for _ in $(seq 100); do
		if tw status --dir "$1" &>/dev/null; then
			return
		fi
		sleep 0.2
	done
	tw status --dir "$1"
}

dpkg-deb -x "$deb" root
ls root/usr/share/{man/man1/tw-create-user.1.gz,bash-completion/completions/tw,doc/tw/copyright} >/dev/null
sed -i "s|=/usr/bin/tw|=$PWD/root/usr/bin/tw|" root/usr/lib/systemd/system/*.service
complaints=$(systemd-analyze verify --man=no root/usr/lib/systemd/system/tw-{relay,serve}.service 2>&1)
if grep 'tw-' <<<"$complaints"; then
	exit 1
fi

PATH=$PWD/root/usr/bin:$PATH
tw relay --dir relay --listen 127.0.0.1:17443 --log-level warn &
await_ready relay
tw create server office --dir relay >code
tw serve --dir server --join code --dashboard 127.0.0.1:17080 --log-level warn &
await_ready server
tw create user analyst --dir server --port 17081:17080 >/dev/null
tw connect analyst.tw --dir user >/dev/null &
await_ready user
curl -fsS --noproxy '*' http://127.0.0.1:17081/healthz
tw revoke user analyst --dir server --yes
if curl -fs --noproxy '*' http://127.0.0.1:17081/healthz; then
	echo "A revoked user still gets through." >&2
	exit 1
fi
