// SPDX-License-Identifier: MIT OR GPL-2.0-only
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "symbols.h"
#include "words.h"

struct region {
	uint64_t start, size, offset;
	struct binary *binary;
};

/* A process's code. */
struct space {
	uint32_t process;
	struct array regions; /* the later of two counts */
};

struct known_location {
	uint64_t ip;
	uint32_t process;
	const struct location *location;
};

void symbols_init(struct symbols *symbols, struct array *warnings)
{
	*symbols = (struct symbols){ .spaces = TABLE_OF(struct space, process),
				     .locations = TABLE_OF(struct known_location, process),
				     .binaries = ARRAY_OF(struct binary *),
				     .warnings = warnings };
}

static struct binary *binary_for(struct symbols *symbols, const struct recorded_mapping *mapping)
{
	struct binary **all = symbols->binaries.items, **added;

	for (size_t i = 0; i < symbols->binaries.count; i++) {
		if (all[i]->file_size == mapping->file_size &&
		    all[i]->file_time == mapping->file_time && !strcmp(all[i]->path, mapping->path))
			return all[i];
	}
	added = array_add(&symbols->binaries);
	*added = binary_create(mapping);
	return *added;
}

void symbols_map(struct symbols *symbols, uint32_t process, const struct recorded_mapping *mapping)
{
	struct space *space = table_get(&symbols->spaces, &process);

	space->regions.item_size = sizeof(struct region);
	*(struct region *)array_add(&space->regions) = (struct region){
		mapping->start, mapping->size, mapping->offset, binary_for(symbols, mapping)
	};
}

/* If the binary cannot be read, the result is an offset in the file. */
static struct place place_in(const struct region *region, uint64_t address)
{
	uint64_t start = region->offset;

	if (binary_load(region->binary))
		start = binary_code_address(region->binary, region->offset);
	return (struct place){ region->binary, address - region->start + start };
}

struct place symbols_place(struct symbols *symbols, uint32_t process, uint64_t ip)
{
	const struct space *space = table_find(&symbols->spaces, &process);

	for (size_t i = space ? space->regions.count : 0; i--;) {
		const struct region *region = array_at(&space->regions, i);

		if (ip - region->start < region->size)
			return place_in(region, ip);
	}
	return (struct place){ .address = ip };
}

/* Only code is mapped in a recording, but a file's data lies at a fixed distance from it. */
static struct place place_of_data(struct symbols *symbols, uint32_t process, uint64_t address)
{
	const struct space *space = table_find(&symbols->spaces, &process);

	for (size_t i = space ? space->regions.count : 0; i--;) {
		struct place place = place_in(array_at(&space->regions, i), address);

		if (place.address >= place.binary->start && place.address < place.binary->end)
			return place;
	}
	return (struct place){ .address = address };
}

static void warn_about(struct symbols *symbols, struct binary *binary, const char *problem)
{
	/* Names such as [vdso] have no file behind them. */
	if (!binary->warned && *binary->path == '/')
		add_words(symbols->warnings, words("%s %s. Addresses are shown instead",
						   printable(binary->path), problem));
	binary->warned = true;
}

static void describe(struct symbols *symbols, struct location *location, struct place place)
{
	const struct symbol *symbol = binary_symbol(place.binary, place.address);
	struct source_line source = { 0 };

	if (place.binary->module)
		source = binary_source(place.binary, place.address);
	location->binary = printable(place.binary->path);
	location->function = source.function ? printable(source.function) : NULL;
	if (source.file) {
		location->file = printable(source.file);
		location->line = source.line;
		location->text = words("%s:%u", basename(location->file), source.line);
		return;
	}
	warn_about(symbols, place.binary,
		   place.binary->problem ?:
					   "has no line numbers; build it with -g, do not strip "
					   "it, or install its debug package");
	location->text = words("%s+0x%" PRIx64,
			       symbol ? printable(symbol->name) : place.binary->name,
			       place.address - (symbol ? symbol->address : 0));
}

const struct location *symbols_locate(struct symbols *symbols, uint32_t process, uint64_t ip)
{
	struct known_location *known;
	struct location *location;
	struct place place;

	if (!ip)
		return NULL;
	known = table_get(&symbols->locations, &(struct known_location){ ip, process, NULL });
	if (known->location)
		return known->location;
	known->location = location = must(calloc(1, sizeof(*location)));
	location->ip = ip;
	place = symbols_place(symbols, process, ip);
	if (place.binary)
		describe(symbols, location, place);
	else
		location->text = words("0x%" PRIx64, ip);
	return location;
}

struct variable symbols_variable(struct symbols *symbols, uint32_t process, uint64_t address,
				 uint64_t block, uint64_t block_ip)
{
	struct variable variable = { .kind = VARIABLE_UNKNOWN, .offset = address };
	struct place place;

	if (block && block_ip)
		return (struct variable){ .kind = VARIABLE_HEAP,
					  .origin = symbols_place(symbols, process, block_ip),
					  .offset = address - block,
					  .allocation = symbols_locate(symbols, process,
								       block_ip) };
	place = place_of_data(symbols, process, address);
	if (!place.binary)
		return variable;
	variable.kind = VARIABLE_GLOBAL;
	variable.symbol = binary_symbol(place.binary, place.address);
	variable.origin.binary = place.binary;
	variable.origin.address = variable.symbol ? variable.symbol->address : 0;
	variable.offset = place.address - variable.origin.address;
	return variable;
}

const char *variable_name(const struct variable *variable)
{
	if (variable->kind == VARIABLE_HEAP)
		return words("heap(%s)", variable->allocation->text);
	if (variable->kind == VARIABLE_UNKNOWN)
		return NULL;
	return variable->symbol ? printable(variable->symbol->name) : variable->origin.binary->name;
}

const char *variable_text(const struct variable *variable)
{
	const char *name = variable_name(variable);

	if (!name)
		return words("0x%" PRIx64, variable->offset);
	if (variable->kind == VARIABLE_GLOBAL && !variable->symbol)
		return words("%s+0x%" PRIx64, name, variable->offset);
	return words("%s+%" PRIu64, name, variable->offset);
}
