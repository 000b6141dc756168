// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* htmemu info: one line for each thing that htmemu can use, with the cure if it is missing. */
#include <cpuid.h>
#include <err.h>
#include <errno.h>
#include <limits.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "command.h"
#include "options.h"

#define RTM_ATTEMPTS 1000
#define QEMU "qemu-system-x86_64"

static __attribute__((format(printf, 3, 4))) void report(const char *what, bool present,
							 const char *format, ...)
{
	va_list args;

	printf("%-18s%-5s", what, present ? "yes" : "no");
	va_start(args, format);
	vprintf(format, args);
	va_end(args);
	putchar('\n');
}

static void report_library(void)
{
	char *directory = library_directory();

	if (directory)
		report("library", true, "%s/libhtmemu.so", directory);
	else
		report("library", false, "not in ../lib from this command; run 'make'");
	free(directory);
}

static void report_processor(void)
{
	unsigned int eax, ebx, ecx, edx, cpus = usable_cpus();
	bool xsave = __get_cpuid(1, &eax, &ebx, &ecx, &edx) && (ecx & bit_OSXSAVE);

	report("several CPUs", cpus > 1, "%u usable%s", cpus,
	       cpus > 1 ? "" : "; workers will take turns");
	report("XSAVE", xsave, "the library saves registers with it%s",
	       xsave ? "" : "; boot without noxsave, or give this virtual machine a newer CPU");
}

static sigjmp_buf trapped;

static void on_trap(int signal)
{
	siglongjmp(trapped, signal);
}

static bool attempt_commits(void)
{
	unsigned int status = UINT_MAX;

	__asm__ volatile("xbegin 1f; xend; 1:" : "+a"(status) : : "memory");
	return status == UINT_MAX;
}

/* CPUID need not tell: a hypervisor may hide RTM that works. */
static void report_rtm(void)
{
	signal(SIGILL, on_trap);
	if (sigsetjmp(trapped, true)) {
		report("hardware RTM", false,
		       "absent: xbegin raises SIGILL; htmemu run emulates it");
	} else {
		bool works = false;

		for (int attempt = 0; attempt < RTM_ATTEMPTS; attempt++)
			works |= attempt_commits();
		report("hardware RTM", works, "%s",
		       works ? "it works, but htmemu run emulates it unless given --rtm off" :
			       "switched off by microcode: xbegin always aborts; htmemu run emulates it");
	}
	signal(SIGILL, SIG_DFL);
}

static void report_dispatch(void)
{
	bool present = !prctl(PR_SET_SYSCALL_USER_DISPATCH, PR_SYS_DISPATCH_OFF, 0, 0, 0);

	report("syscall dispatch", present, "--capture trap needs it%s",
	       present ? "" : "; use Linux 5.11 or later, or --capture translate");
}

static void report_module(void)
{
	char error[OPTION_ERROR_SIZE];
	int fd = device_open(error);

	if (fd >= 0) {
		report("module", true, "%s, ABI %d", device_path(), HTMEMU_ABI);
		close(fd);
	} else if (fd == -ENOENT && !access("/sys/module/htmemu", F_OK)) {
		report("module", false,
		       "loaded, but there is no %s; a container must be given the device",
		       device_path());
	} else {
		report("module", false, "%s", error);
	}
}

static void report_headers(void)
{
	struct utsname kernel;
	char path[PATH_MAX];

	uname(&kernel);
	snprintf(path, sizeof(path), "/lib/modules/%s/build/Makefile", kernel.release);
	if (access("/proc/modules", F_OK))
		report("make load", false, "Linux %s cannot load modules; use 'htmemu vm'",
		       kernel.release);
	else if (access(path, R_OK))
		report("make load", false, "no kernel headers; install linux-headers-%s",
		       kernel.release);
	else
		report("make load", true, "the headers of Linux %s are installed", kernel.release);
}

static bool on_path(const char *program)
{
	const char *rest = getenv("PATH");
	char path[PATH_MAX];

	while (rest && *rest) {
		int length = strcspn(rest, ":");

		snprintf(path, sizeof(path), "%.*s/%s", length, rest, program);
		if (!access(path, X_OK))
			return true;
		rest += length + (rest[length] == ':');
	}
	return false;
}

static void report_perf(void)
{
	bool present = on_path("perf");

	report("perf", present, "htmemu record needs it on the module%s",
	       present ? "" : "; install linux-perf");
}

static void report_guest(void)
{
	bool qemu = on_path(QEMU);

	report("htmemu vm", qemu, QEMU " is %s",
	       qemu ? "installed" : "not on PATH; run 'make setup'");
	/* `htmemu vm` takes only a KVM that hardware backs. */
	if (!access("/dev/kvm", F_OK) && access("/sys/module/kvm_intel", F_OK) &&
	    access("/sys/module/kvm_amd", F_OK))
		report("KVM", false,
		       "guests are emulated, which is slower; load kvm_intel or kvm_amd");
	else if (!access("/dev/kvm", R_OK | W_OK))
		report("KVM", true, "guests run at full speed");
	else
		report("KVM", false, "guests are emulated, which is slower; %s",
		       errno == ENOENT ? "enable virtualization to get /dev/kvm" :
					 "join the group that owns /dev/kvm");
}

static void report_settings(void)
{
	char error[OPTION_ERROR_SIZE], text[PATH_MAX];
	struct options options;

	if (options_load(&options, error)) {
		printf("\nhtmemu run would fail: %s\n", error);
		return;
	}
	fputs("\nhtmemu run would use:", stdout);
	for (const struct option_spec *spec = option_specs; spec->name; spec++) {
		spec->spell(&options, text, sizeof(text));
		if (*text)
			printf(" --%s %s", spec->name, text);
	}
	putchar('\n');
}

int cmd_info(int argc, char **argv)
{
	if (argc > 1) {
		if (strcmp(argv[1], "--help") != 0 && strcmp(argv[1], "-h") != 0)
			errx(EXIT_USAGE, "info takes no arguments, not '%s'", argv[1]);
		puts("usage: htmemu info\n\n"
		     "Show what this machine supports, and how to fix what it lacks.");
		return EXIT_SUCCESS;
	}

	report_library();
	report_processor();
	report_rtm();
	report_dispatch();
	report_module();
	report_headers();
	report_perf();
	report_guest();
	report_settings();
	return EXIT_SUCCESS;
}
