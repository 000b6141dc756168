// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * /tmp/perf-PID.map, where perf looks for the names of code that no file holds. This runs inside
 * the translator, which may not allocate or take the loader's locks, so it reads ELF for itself.
 */
#include <elf.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "trace.h"

#define MAX_FILES 256
#define MAX_LINE 512

bool perf_map_wanted;

static struct file {
	uint64_t inode;
	const char *image;
	size_t size;
} files[MAX_FILES];
static unsigned int nr_files;

struct text {
	size_t length;
	char chars[MAX_LINE];
};

void perf_map_start(void)
{
	/* perf sets the second for the programs that it starts. */
	perf_map_wanted = secure_getenv("HTMEMU_PERF_MAP") || secure_getenv("PERF_BUILDID_DIR");
}

static const struct file *file_of(uint64_t inode)
{
	for (unsigned int i = 0; i < nr_files; i++) {
		if (files[i].inode == inode)
			return &files[i];
	}
	return NULL;
}

void perf_map_meet_file(uint64_t inode, const char *path)
{
	long fd, size, image;

	if (file_of(inode) || nr_files == MAX_FILES)
		return;
	fd = sys(open, path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	size = sys(lseek, fd, 0, SEEK_END);
	image = sys(mmap, NULL, size, PROT_READ, MAP_SHARED, fd, 0);
	sys(close, fd);
	if (image >= 0)
		files[nr_files++] = (struct file){ inode, (const char *)image, size };
}

/* NULL unless the file holds all of it. */
static const void *part_of(const struct file *file, uint64_t offset, uint64_t size)
{
	return offset <= file->size && size <= file->size - offset ? file->image + offset : NULL;
}

static const char *name_in(const struct file *file, const Elf64_Shdr *table,
			   const Elf64_Shdr *strings, uint64_t address)
{
	const Elf64_Sym *symbols = part_of(file, table->sh_offset, table->sh_size);
	const char *names = part_of(file, strings->sh_offset, strings->sh_size);

	if (!symbols || !names || !strings->sh_size || names[strings->sh_size - 1])
		return NULL;
	for (size_t i = 0; i < table->sh_size / sizeof(*symbols); i++) {
		if (ELF64_ST_TYPE(symbols[i].st_info) == STT_FUNC &&
		    address - symbols[i].st_value < symbols[i].st_size &&
		    symbols[i].st_name < strings->sh_size)
			return names + symbols[i].st_name;
	}
	return NULL;
}

static const char *function_at(const struct file *file, uint64_t offset)
{
	const Elf64_Ehdr *header = file ? part_of(file, 0, sizeof(*header)) : NULL;
	const Elf64_Shdr *sections =
		header ? part_of(file, header->e_shoff, header->e_shnum * sizeof(*sections)) : NULL;
	const char *name = NULL;
	uint64_t address = 0;

	for (unsigned int i = 0; sections && i < header->e_shnum; i++) {
		if (sections[i].sh_flags & SHF_EXECINSTR &&
		    offset - sections[i].sh_offset < sections[i].sh_size)
			address = sections[i].sh_addr + offset - sections[i].sh_offset;
	}
	for (unsigned int i = 0; address && i < header->e_shnum && !name; i++) {
		if ((sections[i].sh_type == SHT_SYMTAB || sections[i].sh_type == SHT_DYNSYM) &&
		    sections[i].sh_link < header->e_shnum)
			name = name_in(file, &sections[i], &sections[sections[i].sh_link], address);
	}
	return name;
}

/* Leaves room for a newline, and lets none in. */
static void put(struct text *text, const char *string)
{
	for (; *string && text->length < MAX_LINE - 1; string++)
		text->chars[text->length++] = (unsigned char)*string < ' ' ? '?' : *string;
}

static void put_number(struct text *text, uint64_t number, unsigned int base)
{
	if (number >= base)
		put_number(text, number / base, base);
	put(text, (const char[]){ "0123456789abcdef"[number % base], '\0' });
}

static void append(const struct text *line)
{
	static long started_by;
	long fd, pid = sys(getpid, 0);
	struct text path = { 0 };

	put(&path, "/tmp/perf-");
	put_number(&path, pid, 10);
	put(&path, ".map");
	/* Anyone may have put something there. */
	if (started_by != pid)
		sys(unlink, path.chars);
	fd = sys(open, path.chars,
		 O_WRONLY | O_APPEND | O_CLOEXEC | O_NOFOLLOW |
			 (started_by != pid ? O_CREAT | O_EXCL : 0),
		 0600);
	if (fd < 0)
		return;
	started_by = pid;
	sys(write, fd, line->chars, line->length);
	sys(close, fd);
}

void perf_map_add(struct range code, uint64_t inode, uint64_t offset)
{
	const char *name = function_at(file_of(inode), offset);
	struct text line = { 0 };

	put_number(&line, code.start, 16);
	put(&line, " ");
	put_number(&line, code.size, 16);
	put(&line, " htm:");
	put(&line, name ? name : "0x");
	if (!name)
		put_number(&line, offset, 16);
	line.chars[line.length++] = '\n';
	append(&line);
}
