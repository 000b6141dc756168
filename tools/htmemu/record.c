// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* htmemu record: runs a program as `htmemu run` does, and keeps its events. */
#include <err.h>
#include <inttypes.h>

#include "command.h"
#include "record.h"

static void describe(const struct recording *recording, const struct feed *feed)
{
	const struct run *run = recording->run;

	if (recording->lost)
		warnx("%" PRIu64 " events were lost; %s", recording->lost, feed->cure_for_loss);
	if (run->quiet || !run->started)
		return;
	if (recording->begun)
		warnx("wrote %" PRIu64 " kB to %s; read it with 'htmemu report -i %s'",
		      (recording->bytes + 999) / 1000, run->output, run->output);
	else
		warnx("nothing was recorded, so %s was left alone", run->output);
}

int cmd_record(int argc __attribute__((unused)), char **argv)
{
	struct run run = {
		.purpose = "Run PROGRAM as 'htmemu run' does, and record its events for "
			   "'htmemu report'.",
		.output = "htmemu.data",
	};
	struct recording recording;
	const struct feed *feed;
	bool fed, written;

	run_prepare(&run, argv);
	feed = run.options.backend == BACKEND_KMOD ? &perf_feed : &spool_feed;
	recording_open(&recording, &run);
	if (!feed->start(&recording)) {
		recording_close(&recording, false);
		return EXIT_USAGE;
	}

	run_program(&run);

	fed = feed->finish(&recording);
	written = recording_close(&recording, fed && (recording.begun || run.totals.processes));
	run_report(&run);
	if (fed && written)
		describe(&recording, feed);
	else
		run_fail(&run);
	return run.status;
}
