// SPDX-License-Identifier: MIT OR GPL-2.0-only
#include <dwarf.h>
#include <elfutils/libdwfl.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "binary.h"
#include "words.h"

struct binary *binary_create(const struct recorded_mapping *mapping)
{
	struct binary *binary = must(malloc(sizeof(*binary)));

	*binary = (struct binary){ .path = words("%s", mapping->path),
				   .file_size = mapping->file_size,
				   .file_time = mapping->file_time,
				   .name = printable(basename(mapping->path)),
				   .symbols = ARRAY_OF(struct symbol) };
	return binary;
}

static const char *check_file(const struct binary *binary)
{
	struct stat now;

	if (stat(binary->path, &now) || access(binary->path, R_OK)) {
		if (errno == ENOENT)
			return "is missing; put it back, or report on the machine that recorded it";
		return words("cannot be read: %s; report as a user who may read it",
			     strerror(errno));
	}
	if (!S_ISREG(now.st_mode))
		return "is not a regular file; put the program back there";
	if (binary->file_size &&
	    (binary->file_size != (uint64_t)now.st_size || binary->file_time != now.st_mtime))
		return "has changed since it was recorded; record again";
	return NULL;
}

static const char *open_module(struct binary *binary)
{
	static const Dwfl_Callbacks callbacks = { .find_debuginfo = dwfl_standard_find_debuginfo };
	Dwfl *session = must(dwfl_begin(&callbacks));
	const char *problem;

	binary->module = dwfl_report_elf(session, binary->name, binary->path, -1, 0, true);
	if (binary->module) {
		dwfl_report_end(session, NULL, NULL);
		return NULL;
	}
	problem = words("cannot be parsed: %s; build and record it again", dwfl_errmsg(-1));
	dwfl_end(session);
	return problem;
}

/* Of the names for one address, a search finds the last: the widest, then the shortest. */
static int by_address(const void *left, const void *right)
{
	const struct symbol *a = left, *b = right;

	if (a->address != b->address || a->size != b->size)
		return COMPARE(a->address, b->address) ?: COMPARE(a->size, b->size);
	return COMPARE(strlen(b->name), strlen(a->name));
}

/* libdwfl would scan the whole table for each address. */
static void read_symbols(struct binary *binary)
{
	int count = dwfl_module_getsymtab(binary->module);

	for (int i = 1; i < count; i++) {
		GElf_Addr address;
		GElf_Word section;
		GElf_Sym entry;
		const char *name = dwfl_module_getsym_info(binary->module, i, &entry, &address,
							   &section, NULL, NULL);

		if (name && entry.st_size && section != SHN_UNDEF &&
		    GELF_ST_TYPE(entry.st_info) != STT_TLS)
			*(struct symbol *)array_add(&binary->symbols) =
				(struct symbol){ address, entry.st_size, name };
	}
	array_sort(&binary->symbols, by_address);
}

bool binary_load(struct binary *binary)
{
	if (binary->module || binary->problem)
		return binary->module;
	binary->problem = check_file(binary) ?: open_module(binary);
	if (binary->problem)
		return false;
	dwfl_module_info(binary->module, NULL, &binary->start, &binary->end, NULL, NULL, NULL,
			 NULL);
	read_symbols(binary);
	return true;
}

uint64_t binary_code_address(const struct binary *binary, uint64_t offset)
{
	GElf_Addr bias;
	Elf *elf = dwfl_module_getelf(binary->module, &bias);
	GElf_Phdr segment;

	for (int i = 0; gelf_getphdr(elf, i, &segment); i++) {
		if (segment.p_type == PT_LOAD && segment.p_flags & PF_X &&
		    offset + HTMEMU_PAGE_SIZE > segment.p_offset &&
		    offset < segment.p_offset + segment.p_filesz)
			return offset + segment.p_vaddr - segment.p_offset;
	}
	return offset;
}

const struct symbol *binary_symbol(const struct binary *binary, uint64_t address)
{
	const struct symbol *symbols = binary->symbols.items;
	size_t low = 0, high = binary->symbols.count;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (symbols[middle].address <= address)
			low = middle + 1;
		else
			high = middle;
	}
	if (!low || address - symbols[low - 1].address >= symbols[low - 1].size)
		return NULL;
	return &symbols[low - 1];
}

/* Clang leaves out the index that dwfl_module_addrdie() needs. */
static Dwarf_Die *unit_of(Dwfl_Module *module, uint64_t address, Dwarf_Addr *bias)
{
	Dwarf_Die *unit = dwfl_module_addrdie(module, address, bias);

	if (unit && dwarf_haspc(unit, address - *bias) > 0)
		return unit;
	for (unit = NULL; (unit = dwfl_module_nextcu(module, unit, bias));) {
		if (dwarf_haspc(unit, address - *bias) > 0)
			break;
	}
	return unit;
}

/* Replaces @found with the first function among @scopes, which it frees. */
static bool pick_function(Dwarf_Die *scopes, int first, int count, Dwarf_Die *found)
{
	bool picked = false;

	for (int i = first; i < count && !picked; i++) {
		int tag = dwarf_tag(&scopes[i]);

		picked = (tag == DW_TAG_subprogram || tag == DW_TAG_inlined_subroutine) &&
			 dwarf_diename(&scopes[i]);
		if (picked)
			*found = scopes[i];
	}
	free(scopes);
	return picked;
}

/* The function that the source line is in, which may have been inlined. */
static bool function_at(Dwarf_Die *unit, uint64_t address, Dwarf_Die *function)
{
	Dwarf_Die *scopes = NULL;
	int count = dwarf_getscopes(unit, address, &scopes);

	return pick_function(scopes, 0, count, function);
}

static bool step_out(Dwarf_Die *function)
{
	Dwarf_Die *scopes = NULL;
	int count = dwarf_getscopes_die(function, &scopes);

	return pick_function(scopes, 1, count, function);
}

/* Its line is in a header, and the same for every use. */
static bool is_intrinsic(Dwarf_Die *function)
{
	return dwarf_tag(function) == DW_TAG_inlined_subroutine &&
	       !fnmatch("_@(xbegin|xend|xabort|mm*_*)", dwarf_diename(function), FNM_EXTMATCH);
}

static bool take_call_site(Dwarf_Die *unit, Dwarf_Die *inlined, struct source_line *source)
{
	Dwarf_Attribute attribute;
	Dwarf_Word file, line;
	Dwarf_Files *files;

	if (dwarf_formudata(dwarf_attr(inlined, DW_AT_call_file, &attribute), &file) ||
	    dwarf_formudata(dwarf_attr(inlined, DW_AT_call_line, &attribute), &line) ||
	    dwarf_getsrcfiles(unit, &files, NULL))
		return false;
	source->file = dwarf_filesrc(files, file, NULL, NULL);
	source->line = line;
	return true;
}

struct source_line binary_source(const struct binary *binary, uint64_t address)
{
	const struct symbol *symbol = binary_symbol(binary, address);
	struct source_line source = { .function = symbol ? symbol->name : NULL };
	Dwarf_Addr bias;
	Dwarf_Die *unit = unit_of(binary->module, address, &bias);
	Dwarf_Die function;
	Dwarf_Line *line;
	int number;

	if (!unit)
		return source;
	line = dwarf_getsrc_die(unit, address - bias);
	if (line && !dwarf_lineno(line, &number)) {
		source.file = dwarf_linesrc(line, NULL, NULL);
		source.line = number;
	}
	if (!function_at(unit, address - bias, &function))
		return source;
	while (is_intrinsic(&function) && take_call_site(unit, &function, &source) &&
	       step_out(&function))
		;
	source.function = dwarf_diename(&function);
	return source;
}
