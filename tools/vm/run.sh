#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# run.sh BINDIR [OPTION...] -- COMMAND: the host's half of `htmemu vm`; init.sh is the guest's.

# shellcheck source=tools/vm/lib.sh
. "${0%/*}/lib.sh"

readonly EXIT_USAGE=2 EXIT_TIMEOUT=124 EXIT_GUEST=125
readonly TROUBLE='^\[[ 0-9.]+\] (WARNING:|BUG:|kernel BUG|Oops|UBSAN:|INFO: task |rcu: INFO:)'
readonly KERNEL_ARGUMENTS=(
	console=ttyS0 loglevel=5 oops=panic panic=-1 reboot=t
	# An emulated CPU can be descheduled at any time, so it fails checks on its timing.
	no_timer_check tsc=reliable
	# Multi-threaded TCG can run a stale translation of code that another CPU has just patched.
	# A booting kernel patches itself a lot, so init.sh starts the other CPUs afterwards.
	maxcpus=1 noreplace-smp
	# Skip the delay-loop calibration and the crypto self-tests, which can take seconds.
	lpj=10000000 cryptomgr.notests
	# As in Debian's kernels. Otherwise the generator announces itself in the middle of a test.
	random.trust_cpu=on
)

version=default
cpus=$(($(nproc) < 2 ? 2 : $(nproc) > 8 ? 8 : $(nproc)))
memory=3072
timeout=600
# Seconds that a guest gets beyond its time-out, to boot and to stop by itself.
grace=45

help() {
	cat <<-EOF
		usage: htmemu vm [OPTION...] -- COMMAND [ARG...]

		Run COMMAND in a QEMU guest with the module loaded. The host's files are
		visible read-only; the current directory and /tmp are writable.

		  --kernel VERSION  a Debian kernel, such as 6.12 (default: the distribution's)
		  --cpus N          virtual CPUs, at least 2 (default: the host's, from 2 to 8)
		  --memory MB       memory (default: $memory)
		  --timeout S       seconds that COMMAND may take, 0 for no limit (default: $timeout)

		The exit status is COMMAND's, $EXIT_TIMEOUT after a time-out, or $EXIT_GUEST if the guest failed.
	EOF
}

misuse() {
	note "$*; see 'htmemu vm --help'"
	exit $EXIT_USAGE
}

# number OPTION VALUE MIN MAX
number() {
	if [[ ! $2 =~ ^[0-9]{1,9}$ ]] || ((10#$2 < $3 || 10#$2 > $4)); then
		misuse "$1 takes a number from $3 to $4, not '$2'"
	fi
	echo $((10#$2))
}

parse_arguments() {
	while [[ ${1-} == -* && $1 != -- ]]; do
		[[ $1 != --*=* ]] || set -- "${1%%=*}" "${1#*=}" "${@:2}"
		case $1 in
		--kernel) version=${2-} ;;
		--cpus) cpus=$(number "$1" "${2-}" 2 255) ;;
		--memory) memory=$(number "$1" "${2-}" 256 1048576) ;;
		--timeout) timeout=$(number "$1" "${2-}" 0 1000000) ;;
		-h | --help) help && exit ;;
		*) misuse "unknown option '$1'" ;;
		esac
		[[ $version == default || $version == [0-9]* ]] ||
			misuse "--kernel takes a version such as 6.12, not '$version'"
		shift 2
	done
	[[ ${1-} != -- ]] || shift
	(($#)) || misuse "no command to run in the guest"
	command=("$@")

	case $directory in
	/ | /dev | /proc | /proc/* | /sys | /sys/*)
		misuse "$directory cannot be the guest's writable directory; start from another"
		;;
	esac
}

# Quote each argument for a POSIX shell.
quote() {
	local word

	for word; do
		printf " '%s'" "${word//\'/\'\\\'\'}"
	done
}

print_job() {
	local name

	echo "cd $(quote "$directory") || exit $EXIT_GUEST"
	echo "export $(quote "PATH=$bindir:$PATH")"
	for name in HOME LANG LC_ALL TERM LD_LIBRARY_PATH "${!HTMEMU_@}"; do
		[[ ! -v $name ]] || echo "export $(quote "$name=${!name}")"
	done
	echo "exec $(quote "${command[@]}")"
}

print_settings() {
	local quoted

	quoted=$(quote "$directory")
	echo "directory=${quoted# }"
	echo "timeout=$timeout"
	echo "merge_streams=$merge_streams"
	[[ $kernel != *+kasan ]] || echo debugging=yes
}

build_module() {
	local build

	build=$(module_directory "${bindir%/*}")/${kernel##*/}
	"$root/tools/vm/module.sh" "$kernel/build" "$build" >&2 </dev/null ||
		die "the module does not build for Linux ${kernel##*/}"
	flock "$build/lock" cp "$build/htmemu.ko" "$run/initramfs/"
}

make_initramfs() {
	cp -r "$kernel/initramfs" "$run/"
	build_module
	cp "$root/tools/vm/init.sh" "$run/initramfs/init"
	print_job >"$run/initramfs/job"
	print_settings >"$run/initramfs/settings"
	(cd "$run/initramfs" && find . | bin/busybox cpio -o -H newc >../initramfs.cpio 2>/dev/null)
}

# export_directory TAG PATH [OPTIONS]
export_directory() {
	qemu+=(-virtfs "local,mount_tag=$1,path=${2//,/,,},security_model=none,multidevs=remap${3-}")
}

# A /dev/kvm with no hardware behind it, such as PVM's, takes a stock kernel and never boots it.
has_kvm() {
	[[ -w /dev/kvm && (-d /sys/module/kvm_intel || -d /sys/module/kvm_amd) ]]
}

configure_qemu() {
	local arguments=${KERNEL_ARGUMENTS[*]} image=$kernel/vmlinux

	[[ -e $image ]] || image=$kernel/bzImage
	# TCG runs `rep stosb` byte by byte, so its kernel should clear and copy by the word.
	has_kvm || arguments+=' clearcpuid=erms'
	# Nor does it speculate, and it is slow at the indirect jumps that the defences add.
	has_kvm || arguments+=' mitigations=off'
	qemu=(qemu-system-x86_64 -nodefaults -no-user-config -no-reboot -display none -nic none
		-smp "$cpus" -m "$memory" -machine q35 -bios qboot.rom
		-kernel "$image" -initrd "$run/initramfs.cpio" -append "$arguments"
		-chardev "file,id=console,path=${run//,/,,}/console" -serial chardev:console
		-chardev "stdio,id=stdin" -device virtio-serial -device "virtserialport,chardev=stdin")
	# Five-level page tables only slow the emulated TLB down.
	qemu+=(-cpu "max,la57=off")
	! has_kvm || qemu+=(-accel kvm)
	qemu+=(-accel "tcg,thread=multi")
	export_directory host / ,readonly=on
	export_directory cwd "$directory"
	export_directory share "$run/share"
}

# Start a process that does not outlive this script, however the script ends.
tethered() {
	exec setpriv --pdeathsig TERM "$@"
}

# A terminal is left alone, so that a guest can run in the background.
forward_input() {
	[[ -t 0 ]] || tethered cat 2>/dev/null
}

# Output goes through files, so a slow reader neither loses any nor holds the guest up.
run_guest() {
	local guest stream followers=() follower

	mkdir "$run/share"
	touch "$run"/{console,share/stdout,share/stderr}
	mkfifo "$run/stdin"
	forward_input <&0 >"$run/stdin" &
	tethered timeout --foreground -k 5 $((timeout ? timeout + grace : 0)) "${qemu[@]}" \
		<"$run/stdin" >"$run/qemu.log" 2>&1 &
	guest=$!

	for stream in 1:stdout 2:stderr; do
		tethered tail -c +1 -f -s 0.05 --pid $guest "$run/share/${stream#*:}" >&"${stream%:*}" &
		followers+=($!)
	done
	for follower in "${followers[@]}"; do
		wait "$follower" || finish $?
	done
	wait $guest || (($? != EXIT_TIMEOUT)) || touch "$run/share/timed-out"
}

# fail STATUS REASON
fail() {
	note "$2; the guest's log follows"
	cat "$run/qemu.log" "$run/console" | tr -d '\r' >&2
	finish "$1"
}

finish() {
	trap clean_up EXIT
	exit "$1"
}

report() {
	local share=$run/share

	[[ ! -e $share/timed-out ]] ||
		fail $EXIT_TIMEOUT "timed out after $timeout s (--timeout allows more)"
	[[ -s $share/status ]] || fail $EXIT_GUEST "the guest crashed or did not start"
	[[ ! -e $share/failure ]] || fail $EXIT_GUEST "$(head -n 1 "$share/failure")"
	! grep -aEq "$TROUBLE" "$run/console" || fail $EXIT_GUEST "the guest kernel warned"
	finish "$(<"$share/status")"
}

# shellcheck disable=SC2317,SC2329 # called by traps
clean_up() {
	local children

	trap '' INT TERM
	mapfile -t children < <(jobs -p)
	kill "${children[@]}" 2>/dev/null || true
	wait
	rm -rf "$run"
}

bindir=$1
directory=$(pwd -P)
parse_arguments "${@:2}"

# Output bound for one place stays in the order in which it was written.
merge_streams=no
[[ ! /dev/fd/1 -ef /dev/fd/2 ]] || merge_streams=yes

# Until the guest reports, any exit is a failure of the runner and not of COMMAND.
run=$(mktemp -d -t htmemu-vm.XXXXXX)
trap 'clean_up; exit $EXIT_GUEST' EXIT
trap 'finish 130' INT
trap 'finish 143' TERM

need qemu-system-x86_64
kernel=$("$root/tools/vm/kernel.sh" "$version")
[[ $kernel != *+kasan ]] || grace=600
make_initramfs
configure_qemu
run_guest
report
