// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Getting the library into a program that was not linked with it. */
#include <err.h>
#include <fcntl.h>
#include <gelf.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "command.h"
#include "run.h"

#define LIBRARY "libhtmemu.so"
#define ASAN "libasan.so"
#define OR_RUN_IT "; or run it as it is, with --preload off"

struct binary {
	bool foreign; /* for another processor, or another word size */
	bool has_interpreter;
	bool has_soname; /* as the dynamic loader has, which needs no interpreter */
	bool linked; /* with the library */
	char asan[NAME_MAX + 1]; /* the name of AddressSanitizer's shared library, or empty */
};

/* As execvp() would. The caller frees it. NULL if there is none. */
static char *find_program(const char *name)
{
	const char *rest = getenv("PATH") ?: "/bin:/usr/bin";
	struct stat status;
	char *path;

	if (strchr(name, '/'))
		return strdup(name);
	for (int length;; rest += length + 1) {
		length = strcspn(rest, ":");
		if (asprintf(&path, "%.*s%s%s", length, rest, length ? "/" : "", name) < 0)
			errx(EXIT_TROUBLE, "out of memory");
		if (!access(path, X_OK) && !stat(path, &status) && S_ISREG(status.st_mode))
			return path;
		free(path);
		if (!rest[length])
			return NULL;
	}
}

static void read_dynamic_section(Elf *elf, Elf_Scn *section, size_t names, struct binary *binary)
{
	Elf_Data *data = elf_getdata(section, NULL);
	GElf_Dyn entry;

	for (int i = 0; gelf_getdyn(data, i, &entry); i++) {
		const char *name = entry.d_tag == DT_NEEDED ?
					   elf_strptr(elf, names, entry.d_un.d_val) :
					   NULL;

		binary->linked |= name && !strncmp(basename(name), LIBRARY, strlen(LIBRARY));
		if (name && !strncmp(name, ASAN, strlen(ASAN)))
			snprintf(binary->asan, sizeof(binary->asan), "%s", name);
		binary->has_soname |= entry.d_tag == DT_SONAME;
	}
}

/* False if it is not an ELF file. */
static bool read_binary(int fd, struct binary *binary)
{
	Elf *elf = elf_version(EV_CURRENT) ? elf_begin(fd, ELF_C_READ_MMAP, NULL) : NULL;
	GElf_Ehdr header;
	GElf_Phdr part;
	GElf_Shdr about;
	bool is_elf = gelf_getehdr(elf, &header);

	binary->foreign = is_elf &&
			  (header.e_machine != EM_X86_64 || gelf_getclass(elf) != ELFCLASS64);
	for (int i = 0; is_elf && gelf_getphdr(elf, i, &part); i++)
		binary->has_interpreter |= part.p_type == PT_INTERP;
	for (Elf_Scn *section = NULL; is_elf && (section = elf_nextscn(elf, section));) {
		if (gelf_getshdr(section, &about) && about.sh_type == SHT_DYNAMIC)
			read_dynamic_section(elf, section, about.sh_link, binary);
	}
	elf_end(elf);
	return is_elf;
}

/* The dynamic loader then ignores the environment. NULL if it does not. */
static const char *gains_privileges(const char *path)
{
	struct statvfs mount;
	struct stat status;

	if (stat(path, &status) || (!statvfs(path, &mount) && mount.f_flag & ST_NOSUID))
		return NULL;
	if (status.st_mode & S_ISUID && status.st_uid != getuid())
		return "is setuid";
	if (status.st_mode & S_ISGID && status.st_mode & S_IXGRP && status.st_gid != getgid())
		return "is setgid";
	return getuid() && getxattr(path, "security.capability", NULL, 0) > 0 ?
		       "has file capabilities" :
		       NULL;
}

/* Exits if the library is needed, and cannot be got in. */
static bool needs_preloading(const char *path, struct binary *binary)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	bool is_elf = fd >= 0 && read_binary(fd, binary);
	const char *privilege = is_elf || fd < 0 ? gains_privileges(path) : NULL;

	if (fd >= 0)
		close(fd);
	if (binary->linked)
		return false;
	if (binary->foreign)
		errx(EXIT_USAGE,
		     "cannot take over %s: it is not an x86-64 program; rebuild it" OR_RUN_IT,
		     path);
	if (is_elf && !binary->has_interpreter && !binary->has_soname)
		errx(EXIT_USAGE,
		     "cannot take over %s: it is statically linked; link it without -static" OR_RUN_IT,
		     path);
	if (privilege)
		errx(EXIT_USAGE, "cannot take over %s: it %s; make a plain copy with cp" OR_RUN_IT,
		     path, privilege);
	return true;
}

/* At a thread's exit it would unmap the library's signal stack, in place of its own. */
static void adjust_asan(void)
{
	const char *given = getenv("ASAN_OPTIONS") ?: "";

	export("ASAN_OPTIONS", "use_sigaltstack=0%s%s", *given ? ":" : "", given);
}

/*
 * AddressSanitizer refuses to start unless its malloc() comes first. A space joins it to the library,
 * which spares a program's children by cutting the variable at its last colon.
 */
static void add_to_preloads(const char *directory, const char *asan)
{
	const char *others = getenv("LD_PRELOAD") ?: "";
	/* The variable has no way to quote these, and the directory is also in LD_LIBRARY_PATH. */
	bool by_path = !strpbrk(directory, " :");

	if (strstr(others, LIBRARY))
		return;
	export("LD_PRELOAD", "%s%s%s%s%s%s" LIBRARY, others, *others ? ":" : "", asan,
	       *asan ? " " : "", by_path ? directory : "", by_path ? "/" : "");
	if (*asan)
		adjust_asan();
}

void preload_library(const char *program, const char *directory)
{
	char *path = find_program(program);
	struct binary binary = { 0 };

	if (path && !access(path, X_OK) && needs_preloading(path, &binary))
		add_to_preloads(directory, binary.asan);
	free(path);
}
