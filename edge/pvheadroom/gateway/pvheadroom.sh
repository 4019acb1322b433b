#!/bin/sh
### BEGIN INIT INFO
# Provides:          pvheadroom
# Required-Start:    $local_fs $network
# Required-Stop:     $local_fs $network
# Default-Start:     2 3 4 5
# Default-Stop:      0 1 6
# Short-Description: pvheadroom gateway
### END INIT INFO

RUN_AS=@USER@
PYTHON=@PYTHON@
CONFIG=@CONFIG@
STATE=@STATE@
PIDFILE=$STATE/service.pid
LOG=$STATE/service.log
MOST_LOG_BYTES=1000000
SCRIPT=$(readlink -f "$0")

# After a power cut the file's number may belong to any other process.
running() {
    pid=$(cat "$PIDFILE" 2>/dev/null)
    case $pid in '' | *[!0-9]*) return 1 ;; esac
    [ -r "/proc/$pid/cmdline" ] && tr '\0' ' ' <"/proc/$pid/cmdline" | grep -qF -- "$SCRIPT supervise"
}

# SysV init restarts nothing, so this does.
supervise() {
    gateway='' nap=''
    trap 'kill $gateway $nap 2>/dev/null; wait; rm -f "$PIDFILE"; exit 0' TERM INT
    echo $$ >"$PIDFILE"
    while :; do
        if [ -z "$gateway" ] || ! kill -0 "$gateway" 2>/dev/null; then
            output=$LOG
            touch "$LOG" 2>/dev/null || output=/dev/null
            "$PYTHON" -m pvheadroom run "$CONFIG" >>"$output" 2>&1 &
            gateway=$!
        fi
        sleep 5 &
        nap=$!
        wait "$nap"
        if [ -f "$LOG" ] && [ "$(wc -c <"$LOG")" -gt "$MOST_LOG_BYTES" ]; then
            cp "$LOG" "$LOG.1"
            : >"$LOG"
        fi
    done
}

# Up to half a minute for a command to succeed.
await() {
    tries=30
    until "$@"; do
        tries=$((tries - 1))
        [ "$tries" -gt 0 ] || return 1
        sleep 1
    done
}

stopped() { ! running; }

start() {
    running && return 0
    cd / || return 1
    if [ "$(id -un)" = "$RUN_AS" ]; then
        mkdir -p "$STATE" || return 1
        setsid /bin/sh "$SCRIPT" supervise </dev/null >/dev/null 2>&1 &
    else
        [ -d "$STATE" ] || { mkdir -p "$STATE" && chown "$RUN_AS" "$STATE"; } || return 1
        setsid su -s /bin/sh "$RUN_AS" "$SCRIPT" supervise </dev/null >/dev/null 2>&1 &
    fi
    await running || { echo "pvheadroom did not start. Can $RUN_AS write in $STATE?" >&2; return 1; }
}

stop() {
    running || return 0
    kill "$pid" && await stopped
}

case ${1:-} in
start) start ;;
stop) stop ;;
restart | force-reload) stop && start ;;
status) if running; then echo "pvheadroom is running"; else echo "pvheadroom is stopped"; exit 3; fi ;;
supervise) supervise ;;
*) echo "usage: $0 start|stop|restart|status" >&2; exit 2 ;;
esac
