// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The command line. */
#include <stdio.h>
#include <string.h>

#include "input.h"

static const struct benchmark *const benchmarks[] = {
	&mis_benchmark,	      &color_benchmark,	 &msf_benchmark,	 &maxflow_benchmark,
	&labyrinth_benchmark, &silo_benchmark,	 &sssp_benchmark,	 &zoom_benchmark,
	&empty_benchmark,     &chains_benchmark, &independent_benchmark,
};

static const char *const variant_names[NR_VARIANTS] = { [FLAT] = "flat", [NESTED] = "nested" };

static uint32_t seed = 1;
static const struct parameter seed_parameter = { "seed", NULL, &seed, 0, UINT32_MAX };

struct request {
	const struct benchmark *benchmark;
	enum variant variant;
	struct graph_request graph;
};

static void describe(const struct benchmark *benchmark)
{
	const struct origin *graph = &benchmark->default_graph;

	printf("  %-12s %s", benchmark->name, benchmark->help);
	if (graph->option)
		printf(" (--%s %s)", graph->option, graph->value);
	putchar('\n');
	for (size_t i = 0; i < MAX_PARAMETERS && benchmark->parameters[i].name; i++) {
		const struct parameter *parameter = &benchmark->parameters[i];

		printf("%17s--%s N: %s (%u)\n", "", parameter->name, parameter->help,
		       *parameter->value);
	}
}

static void help(void)
{
	puts("usage: taskbench NAME [--flat|--nested] [--seed N] [OPTION...]\n\n"
	     "Solve a problem serially and with tasks, check the answer, and compare the times.\n"
	     "The default is --nested, where there is one. HTMEMU_* variables apply.\n");
	for (size_t i = 0; i < ARRAY_SIZE(benchmarks); i++)
		describe(benchmarks[i]);
	puts("\nFor those that take a graph:\n"
	     "  --graph FILE          DIMACS (sp, max or edge) or a SNAP edge list; - is stdin\n"
	     "  --rmat SCALExDEGREE   2^SCALE vertices, and DEGREE times as many edges\n"
	     "  --grid WIDTHxHEIGHT   each vertex is joined to the four around it\n"
	     "  --rmf SIDExFRAMES     square grids in a row, joined at random\n"
	     "  --undirected          every edge goes both ways\n"
	     "  --unweighted          every weight is 1, whatever follows the two vertices\n"
	     "  --source ID           where sssp and maxflow start\n"
	     "  --sink ID             where maxflow ends");
}

static const struct benchmark *find_benchmark(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(benchmarks); i++) {
		if (!strcmp(benchmarks[i]->name, name))
			return benchmarks[i];
	}
	die("'%s' is not a benchmark; start with a name from 'taskbench --help'", name);
}

static const struct parameter *find_parameter(const struct benchmark *benchmark, const char *name)
{
	for (size_t i = 0; i < MAX_PARAMETERS && benchmark->parameters[i].name; i++) {
		if (!strcmp(benchmark->parameters[i].name, name))
			return &benchmark->parameters[i];
	}
	return strcmp(seed_parameter.name, name) ? NULL : &seed_parameter;
}

static void set_parameter(const struct parameter *parameter, const char *text)
{
	const char *rest = text;
	uint64_t value;

	if (!take_number(&rest, &value) || *rest || value < parameter->min ||
	    value > parameter->max)
		die("--%s takes a number from %u to %u, not '%s'", parameter->name, parameter->min,
		    parameter->max, text);
	*parameter->value = value;
}

static bool set_flag(struct request *request, const char *name)
{
	bool takes_graph = request->benchmark->default_graph.option;

	if (!strcmp(name, variant_names[FLAT]))
		request->variant = FLAT;
	else if (!strcmp(name, variant_names[NESTED]))
		request->variant = NESTED;
	else if (takes_graph && !strcmp(name, "undirected"))
		request->graph.undirected = true;
	else if (takes_graph && !strcmp(name, "unweighted"))
		request->graph.unweighted = true;
	else
		return false;
	return true;
}

/* Where the value of a graph's option goes. NULL if there is no such option. */
static const char **graph_option(struct graph_request *graph, const char *name)
{
	if (!strcmp(name, "source"))
		return &graph->source;
	if (!strcmp(name, "sink"))
		return &graph->sink;
	if (!is_origin(name))
		return NULL;
	if (graph->origin.option)
		die("--%s and --%s each give a graph; keep one", graph->origin.option, name);
	graph->origin.option = name;
	return &graph->origin.value;
}

static void set_option(struct request *request, const char *name, const char *value)
{
	const struct benchmark *benchmark = request->benchmark;
	const struct parameter *parameter = find_parameter(benchmark, name);
	const char **text = benchmark->default_graph.option ? graph_option(&request->graph, name) :
							      NULL;

	if (!parameter && !text)
		die("%s has no option --%s; see 'taskbench --help'", benchmark->name, name);
	if (!value)
		die("--%s needs a value", name);
	if (parameter)
		set_parameter(parameter, value);
	else
		*text = value;
}

static struct request parse(char **words)
{
	const struct benchmark *benchmark = find_benchmark(*words++);
	struct request request = { .benchmark = benchmark,
				   .variant = benchmark->solve[NESTED] ? NESTED : FLAT };

	while (*words) {
		const char *word = *words++;

		if (strncmp(word, "--", 2) != 0)
			die("'%s' is not an option; a file goes after --graph", word);
		if (!set_flag(&request, word + 2))
			set_option(&request, word + 2, *words++);
	}
	if (!benchmark->solve[request.variant])
		die("%s has only a flat version; leave out --nested", benchmark->name);
	if (!request.graph.origin.option)
		request.graph.origin = benchmark->default_graph;
	return request;
}

static void run(const struct request *request)
{
	const struct benchmark *benchmark = request->benchmark;

	seed_random(seed);
	benchmark->prepare(request->graph.origin.option ? load_graph(&request->graph) : NULL);
	report("benchmark", "%s, %s", benchmark->name, variant_names[request->variant]);
	report("workers", "%s", htm_option("workers"));
	measure(benchmark, request->variant);
}

int main(int argc, char **argv)
{
	struct request request;

	if (argc < 2)
		die("which benchmark? 'taskbench --help' lists them");
	for (int i = 1; i < argc; i++) {
		if (!strcmp(argv[i], "--help") || !strcmp(argv[i], "-h")) {
			help();
			return 0;
		}
	}
	request = parse(argv + 1);
	run(&request);
	return 0;
}
