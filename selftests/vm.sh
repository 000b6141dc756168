#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# `htmemu vm`. A boot takes seconds, so one gathers the facts for many tests, and others overlap.

# The guest expands what is in single quotes.
# shellcheck disable=SC2016

# shellcheck source=selftests/tap.sh
. "${0%/*}/tap.sh"

# refuses NAME MESSAGE ARG...
refuses() {
	capture htmemu vm "${@:3}"
	check "refuses_$1" gave 2 '' "*$2*"
}

holds() {
	[[ $(<"$1") == "$2" ]]
}

refuses no_command 'no command' --
refuses unknown_option "unknown option '--fast'" --fast -- true
refuses one_cpu 'from 2 to' --cpus 1 -- true
refuses memory_with_unit "not '1G'" --memory=1G -- true
refuses missing_value '--timeout takes' --timeout
refuses kernel_name '--kernel takes' --kernel latest -- true

# Long enough for a starved guest to get as far as the sleep.
capture_later slow htmemu vm --timeout 15 -- sh -c 'echo started; sleep 1000'
capture_later newer htmemu vm --kernel 6.12 -- uname -r
capture htmemu vm --kernel 2.4 -- true
check lists_kernels_on_offer gave 125 '' '*no kernel 2.4*6.12*'
tools/vm/kernel.sh >/dev/null 2>&1

directory="$scratch/it's a, directory"
mkdir "$directory"
cd "$directory" || exit
echo visible >"$scratch/neighbour"
arguments=('' 'two words' "it's" '"$HOME"' '*' $'new\nline\n' $'\\\xff' '--' 'a=b' '&')

cat >probe <<'EOF'
printf '%s\0' "$@" >arguments
pwd >directory
cat >input
printenv HTMEMU_ODD >environment
cat ../neighbour >neighbour
echo changed >../neighbour && cat ../neighbour >scratch
LC_ALL=C touch /etc/htmemu-probe 2>read-only
nproc >cpus
htmemu --version >version
stat -c %a /dev/htmemu >device
stat -f -c %T /dev/shm /proc /sys /sys/kernel/tracing | xargs >mounts
find /proc/[0-9]*/fd -lname '*perf_event*' 2>/dev/null | wc -l >perf-events
cat /sys/fs/cgroup/job/cgroup.controllers >controllers
sleep 1000 </dev/htmemu &
seq 100000
echo to stderr >/dev/stderr
exit 42
EOF
HTMEMU_ODD="a 'b'" capture htmemu vm --cpus 3 -- sh probe "${arguments[@]}" <<<piped
check exit_status_despite_stray_process test "$status" = 42
check clean_stdout test "$out" = "$(seq 100000)"
check clean_stderr test "$err" = 'to stderr'
check stdin holds input piped
check odd_arguments cmp arguments <(printf '%s\0' "${arguments[@]}")
check same_writable_directory holds directory "$(pwd -P)"
check environment holds environment "a 'b'"
check host_tmp_visible holds neighbour visible
check tmp_writable holds scratch changed
check host_tmp_unchanged holds ../neighbour visible
check host_read_only grep -q 'Read-only' read-only
check cpus holds cpus 3
check htmemu_on_path holds version "$(htmemu --version)"
check device_open_to_all holds device 666
check perf_is_held_open holds perf-events 1
check job_has_a_memory_cgroup holds controllers memory
check mounts holds mounts 'tmpfs proc sysfs tracefs'

# The first use of a kernel also reports its download.
collect newer
check boots_linux_6_12 gave 0 '6.12.*' '*'

# Outside the job's cgroup, a process survives COMMAND and keeps the module busy.
capture_later busy htmemu vm -- sh -c 'exec </dev/htmemu >/dev/null 2>&1 3<&0
	sleep 1000 & echo $! >/sys/fs/cgroup/cgroup.procs'
capture_later panic htmemu vm -- sh -c 'echo c >/proc/sysrq-trigger'
capture htmemu vm -- sh -c 'echo "WARNING: a drill" >/dev/kmsg'
check kernel_warning gave 125 '' '*kernel warned*WARNING: a drill*'

collect slow
check time_out gave 124 started '*timed out*nanosleep*'
collect panic
check kernel_panic gave 125 '' '*crashed*Kernel panic*'
collect busy
check busy_module gave 125 '' '*could not be unloaded*'

finish
