#!/bin/busybox sh
# SPDX-License-Identifier: MIT OR GPL-2.0-only
# shellcheck shell=dash
#
# The guest's first process. It builds a view of the host under /host and runs /job there.
#
# It reports through /share, a directory of the host's, by writing these files:
#
#	stdout, stderr	the job's output, as it appears
#	timed-out	exists if the job ran out of time
#	failure		what went wrong, if it was not the job
#	status		the job's exit status, written last: without it the guest has crashed
#
# Its own output goes to the console, which the host shows only after a failure.

readonly NINE_P=trans=virtio,version=9p2000.L,msize=512000
readonly JOB_GROUP=/host/sys/fs/cgroup/job
readonly KMEMLEAK=/host/sys/kernel/debug/kmemleak
# Bad page, oops, warning and soft lockup.
readonly BAD_TAINTS=$((1 << 5 | 1 << 7 | 1 << 9 | 1 << 14))

# mount_at DIRECTORY TYPE [OPTIONS [SOURCE]]
mount_at() {
	[ -d "$1" ] || mkdir -p "$1"
	mount -t "$2" -o "${3:-rw}" "${4:-$2}" "$1"
}

# Keep a host directory's files visible, but send writes to the guest's memory.
make_scratch() {
	local layer=/scratch$1

	[ -d "/host$1" ] || return 0
	mkdir -p "$layer/upper" "$layer/work"
	chmod 1777 "$layer/upper"
	mount_at "/host$1" overlay "lowerdir=/host$1,upperdir=$layer/upper,workdir=$layer/work"
}

fail() {
	echo "$*" >>/share/failure
}

start_kernel() {
	# The shell finds its other applets through /proc/self/exe.
	/bin/busybox mkdir /proc
	/bin/busybox mount -t proc proc /proc
	mount_at /dev devtmpfs
	while read -r driver; do
		insmod "/drivers/$driver.ko"
	done </drivers/order
}

mount_host() {
	mount_at /share 9p "$NINE_P" share
	mount_at /host 9p "$NINE_P,ro,cache=loose" host
	mount_at /host/proc proc
	mount_at /host/sys sysfs
	mount_at /host/sys/fs/cgroup cgroup2
	mount_at /host/sys/kernel/tracing tracefs
	mount_at /host/sys/kernel/debug debugfs
	mount_at /host/dev devtmpfs
	mount_at /host/dev/pts devpts
	mount_at /host/dev/shm tmpfs
	ln -s /proc/self/fd /dev/fd
	ln -s fd/0 /dev/stdin
	ln -s fd/1 /dev/stdout
	ln -s fd/2 /dev/stderr
	mount_at /scratch tmpfs
	make_scratch /tmp
	make_scratch /var/tmp
	mount_at "/host$directory" 9p "$NINE_P,cache=mmap" cwd
}

# The first perf event to open, and the last to close, patch the scheduler, and one for page faults
# patches their handler. perf itself starts too slowly for this.
hold_perf_open() {
	mkfifo /held
	# shellcheck disable=SC2016
	chroot /host /usr/bin/perl -e '
		my ($perf_event_open, $software, $size, $page_faults) = (298, 1, 64, 2);
		my $attr = pack("LLQx48", $software, $size, $page_faults);
		syscall($perf_event_open, $attr, 0, -1, -1, 0) >= 0 or warn "perf_event_open: $!";
		close STDOUT;
		sleep' >/held &
	cat /held
}

# The first memory cgroup patches the allocators.
make_job_group() {
	echo +memory >${JOB_GROUP%/*}/cgroup.subtree_control
	mkdir $JOB_GROUP
}

# TCG may get it wrong if one CPU patches code that another is running, so the two above come first.
start_cpus() {
	for cpu in /host/sys/devices/system/cpu/cpu[1-9]*; do
		echo 1 >"$cpu/online"
	done
}

load_module() {
	insmod /htmemu.ko || return
	[ ! -e /dev/htmemu ] || chmod 666 /dev/htmemu
}

# A killed process lets go of the module a moment after it closes its pipes.
unload_module() {
	[ -d /host/sys/module/htmemu ] || return 0
	for _ in $(seq 50); do
		rmmod htmemu 2>/dev/null && return
		sleep 0.1
	done
	rmmod htmemu
}

# kmemleak reports only objects that are five seconds old, and that two scans found unchanged.
find_leaks() {
	sleep 5
	if ! echo scan >$KMEMLEAK || ! echo scan >$KMEMLEAK; then
		fail "kmemleak has turned itself off"
	elif grep . $KMEMLEAK; then
		fail "the guest kernel leaked memory"
	fi
}

# The first look can still name the module's functions, and the second sees what only it held.
unload_and_check() {
	[ "$debugging" = no ] || find_leaks
	unload_module || fail "the module could not be unloaded"
	[ "$debugging" = yes ] || return 0
	find_leaks
	grep -q 'debug_locks: *1' /proc/lockdep_stats || fail "lockdep has turned itself off"
}

kill_job() {
	echo 1 >$JOB_GROUP/cgroup.kill
}

watchdog() {
	sleep "$timeout"
	: >/share/timed-out
	while read -r thread; do
		echo "thread $thread ($(cat "/proc/$thread/comm")):"
		cat "/proc/$thread/stack"
	done <$JOB_GROUP/cgroup.threads
	kill_job
}

enter_job() {
	echo 0 >$JOB_GROUP/cgroup.procs
	exec chroot /host /bin/sh -c "$(cat /job)" "htmemu vm"
}

# The job gets pipes, which it can reopen as /dev/stdout and the like.
run_job() {
	local copiers

	mkfifo -m 666 /stdin /stdout /stderr
	cat /dev/vport*p1 >/stdin &
	cat /stdout >>/share/stdout &
	copiers=$!
	cat /stderr >>/share/stderr &
	copiers="$copiers $!"
	[ "$timeout" = 0 ] || watchdog &

	(
		exec </stdin >/stdout 2>/stderr
		[ "$merge_streams" = no ] || exec 2>&1
		enter_job
	)
	status=$?
	[ "$timeout" = 0 ] || kill $! 2>/dev/null
	kill_job
	# shellcheck disable=SC2086
	wait $copiers
}

directory='' timeout=0 merge_streams=no debugging=no status=0
# shellcheck source=/dev/null
. /settings

# A failure here ends init, and the kernel panics.
set -e
start_kernel
mount_host
hold_perf_open
make_job_group
start_cpus
echo 7 >/proc/sys/kernel/printk
set +e

if load_module; then
	run_job
	unload_and_check
else
	fail "the module could not be loaded"
fi
taints=$(cat /proc/sys/kernel/tainted)
[ $((taints & BAD_TAINTS)) = 0 ] || fail "the guest kernel warned"
sync
echo $status >/share/status
reboot -f
