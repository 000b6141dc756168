// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The input is a DIMACS file or an edge list. It is either refused, or a well-formed graph. */
#include <setjmp.h>
#include <unistd.h>

#include "../taskbench/input.h"
#include "harness.h"

/* Of this small machine, so that a large count in a header is refused and not allocated. */
#define MEMORY_PAGES 1024

FILE *fuzz_fopen(const char *path, const char *mode);
int fuzz_fclose(FILE *file);
void fuzz_exit(int status);
long fuzz_sysconf(int name);

static jmp_buf refused;

static void close_file(void *file)
{
	fclose(file);
}

FILE *fuzz_fopen(const char *path, const char *mode)
{
	FILE *file = fopen(path, mode);

	own(file, close_file);
	return file;
}

int fuzz_fclose(FILE *file)
{
	disown(file);
	return fclose(file);
}

void fuzz_exit(int status)
{
	require(status == EXIT_REFUSED);
	longjmp(refused, 1);
}

long fuzz_sysconf(int name)
{
	return name == _SC_PHYS_PAGES ? MEMORY_PAGES : sysconf(name);
}

static void check(const struct edge_list *list)
{
	require(list->source < list->nr_vertices && list->sink < list->nr_vertices);
	for (uint32_t i = 0; i < list->nr_edges; i++)
		require(list->edges[i].from < list->nr_vertices &&
			list->edges[i].to < list->nr_vertices);
	require(weighted_graph(list).first[list->nr_vertices] <= 2 * list->nr_edges);
	require(simple_graph(list).first[list->nr_vertices] % 2 == 0);
}

static void load(const char *path, bool unweighted)
{
	const struct graph_request request = { .origin = { "graph", path },
					       .unweighted = unweighted };

	if (!setjmp(refused))
		check(load_graph(&request));
	release_all();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const char *path = as_file(data, size);

	load(path, false);
	load(path, true);
	return 0;
}
