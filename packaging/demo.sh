#!/bin/sh
# Runs a relay, a server, a small web service and a client on this machine, with the real commands, in a temporary
# folder that it removes. Usage: demo.sh TW WEB, the paths of tw and of the web service. `make demo` builds both.
set -eu
tw_path=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")
web_path=$(cd "$(dirname "$2")" && pwd)/$(basename "$2")
work=$(mktemp -d)
pids=

stop() {
	# shellcheck disable=SC2086
	kill $pids 2>/dev/null || true
	wait
	rm -rf "$work"
}
trap stop EXIT
trap 'exit 0' INT TERM
cd "$work"

# step TEXT prints a heading in bold.
step() {
	printf '\n\033[1m%s\033[0m\n' "$1"
}

# tw ARGS... shows a command, and runs it.
tw() {
	echo "\$ tw $*" >&2
	"$tw_path" "$@"
}

# await COMMAND... repeats a command until it succeeds. After 30 seconds it prints the logs and ends the demo.
await() {
	tries=0
	until "$@" >/dev/null 2>&1; do
		tries=$((tries + 1))
		if [ $tries -gt 300 ]; then
			cat ./*.log >&2
			exit 1
		fi
		sleep 0.1
	done
}

# start DIR ARGS... runs tw in the background, and waits until it is ready.
start() {
	dir=$1
	shift
	echo "\$ tw $* --dir $dir &"
	"$tw_path" "$@" --dir "$dir" >"$dir.out" 2>"$dir.log" &
	pids="$! $pids"
	await "$tw_path" status --dir "$dir"
}

"$web_path" serve >ports 2>web.log &
pids=$!
await test -s ports
read -r page private local_page local_private <ports

step "1. The public host runs a relay"
start relay relay --listen 127.0.0.1:0
tw create server office --dir relay >code.txt

step "2. The protected host dials out to it. It has web services on ports $page and $private"
start server serve --join code.txt

step "3. Its operator lets one person reach one of them"
tw create user analyst --port "$local_page:$page" --expires 8h --dir server

step "4. That person connects, and also opens a local port to the other one, which is not granted"
start laptop connect analyst.tw --port "$local_private:$private"
await test -s laptop.out
cat laptop.out

step "5. The granted port answers through the tunnel"
"$web_path" get "http://127.0.0.1:$local_page/"

step "6. The other port is denied"
if "$web_path" get "http://127.0.0.1:$local_private/"; then
	echo "It should have been denied." >&2
	exit 1
fi
grep 'forward denied' server.log

# This starts before the text that invites a Ctrl-C, because a child that is still starting would miss the signal.
tail -n 0 -f laptop.log &
pids="$! $pids"

step "It stays up until Ctrl-C. Open http://127.0.0.1:$local_page/, or in another terminal:"
echo "  $tw_path list sessions --dir $work/server"
echo "  $tw_path revoke user analyst --dir $work/server"
echo "The dashboard, by a link that logs in once:"
echo "  $("$tw_path" dashboard --dir server </dev/null 2>/dev/null)"
echo "What that person's tw connect says from now on:"
wait
