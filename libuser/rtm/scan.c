// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Finding out whether an object has RTM instructions. Their bytes also occur within others, so each
 * match is checked by decoding from the start of its function, which the unwind table gives.
 */
#include <Zydis/Zydis.h>
#include <string.h>

#include "rtm.h"

/* .eh_frame_hdr, as every linker writes it. */
#define USUAL_ENCODINGS 0x3b031b01
struct unwind_table {
	uint32_t encodings;
	int32_t frames;
	uint32_t count;
	struct {
		int32_t start, entry;
	} functions[];
};

static const struct pattern {
	uint8_t bytes[3];
	uint8_t length;
	bool is_weak; /* common enough in tables of constants that it counts only in the executable */
	ZydisMnemonic mnemonic;
} patterns[] = {
	{ { 0xc7, 0xf8 }, 2, false, ZYDIS_MNEMONIC_XBEGIN },
	{ { 0x0f, 0x01, 0xd5 }, 3, false, ZYDIS_MNEMONIC_XEND },
	{ { 0x0f, 0x01, 0xd6 }, 3, false, ZYDIS_MNEMONIC_XTEST },
	{ { 0xc6, 0xf8 }, 2, true, ZYDIS_MNEMONIC_XABORT },
};

struct scan {
	const struct unwind_table *table; /* or NULL */
	struct range code;
	uintptr_t cursor; /* where an instruction starts */
};

static const struct unwind_table *unwind_table_of(const struct dl_phdr_info *object)
{
	for (unsigned int i = 0; i < object->dlpi_phnum; i++) {
		const ElfW(Phdr) *part = &object->dlpi_phdr[i];
		const struct unwind_table *table =
			(const void *)(object->dlpi_addr + part->p_vaddr);

		if (part->p_type == PT_GNU_EH_FRAME && table->encodings == USUAL_ENCODINGS)
			return table;
	}
	return NULL;
}

/* The last function that starts no later than @address, or 0. */
static uintptr_t function_around(const struct unwind_table *table, uintptr_t address)
{
	uint32_t low = 0, high = table ? table->count : 0;

	while (low < high) {
		uint32_t middle = low + (high - low) / 2;

		if ((uintptr_t)table + table->functions[middle].start <= address)
			low = middle + 1;
		else
			high = middle;
	}
	return low ? (uintptr_t)table + table->functions[low - 1].start : 0;
}

static bool starts_instruction(struct scan *scan, uintptr_t address, ZydisMnemonic mnemonic)
{
	uintptr_t function = function_around(scan->table, address);
	uintptr_t end = scan->code.start + scan->code.size;
	ZydisDecodedInstruction insn;
	ZydisDecoder decoder;

	ZydisDecoderInit(&decoder, ZYDIS_MACHINE_MODE_LONG_64, ZYDIS_STACK_WIDTH_64);
	ZydisDecoderEnableMode(&decoder, ZYDIS_DECODER_MODE_MINIMAL, true);
	if (function > scan->cursor)
		scan->cursor = function;
	while (scan->cursor <= address) {
		bool valid = ZYAN_SUCCESS(ZydisDecoderDecodeInstruction(
			&decoder, NULL, (const void *)scan->cursor, end - scan->cursor, &insn));

		scan->cursor += valid ? insn.length : 1;
		if (valid && insn.mnemonic == mnemonic && scan->cursor > address)
			return mnemonic != ZYDIS_MNEMONIC_XBEGIN ||
			       in_range(scan->code, scan->cursor + insn.raw.imm[0].value.s);
	}
	return false;
}

static bool occurs(struct scan scan, const struct pattern *pattern)
{
	const uint8_t *end = (const uint8_t *)(scan.code.start + scan.code.size);
	size_t lead = pattern->length - 1;

	/* The last byte is the rarest. */
	for (const uint8_t *at = (const uint8_t *)scan.code.start + lead;
	     at < end && (at = memchr(at, pattern->bytes[lead], end - at)); at++) {
		if (at[-1] == pattern->bytes[lead - 1] && *(at - lead) == pattern->bytes[0] &&
		    starts_instruction(&scan, (uintptr_t)(at - lead), pattern->mnemonic))
			return true;
	}
	return false;
}

bool object_uses_rtm(const struct dl_phdr_info *object, bool is_executable)
{
	struct scan scan = { .table = unwind_table_of(object) };

	for (const ElfW(Phdr) *part = object->dlpi_phdr;
	     part < object->dlpi_phdr + object->dlpi_phnum; part++) {
		if (part->p_type != PT_LOAD || (part->p_flags & (PF_R | PF_X)) != (PF_R | PF_X))
			continue;
		scan.code = (struct range){ object->dlpi_addr + part->p_vaddr, part->p_filesz };
		scan.cursor = scan.code.start;
		for (size_t i = 0; i < ARRAY_SIZE(patterns); i++) {
			if ((is_executable || !patterns[i].is_weak) && occurs(scan, &patterns[i]))
				return true;
		}
	}
	return false;
}
