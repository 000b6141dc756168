// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The input is an htmemu.data or a perf.data. It is read, analysed and written in every format. */
#include <elfutils/libdwfl.h>
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "../report/report.h"
#include "harness.h"

/* Small, so that small inputs reach what happens beyond these limits. */
#define TOP 4
#define TIMELINE 6

int fuzz_access(const char *path, int mode);
Dwfl *fuzz_dwfl_begin(const Dwfl_Callbacks *callbacks);
void fuzz_dwfl_end(Dwfl *session);

/* Recordings name files. The only one that is opened is the program that made the seeds. */
int fuzz_access(const char *path, int mode)
{
	if (!strcmp(path, getenv("FUZZ_PROGRAM") ?: ""))
		return access(path, mode);
	errno = ENOENT;
	return -1;
}

static void end_session(void *session)
{
	dwfl_end(session);
}

Dwfl *fuzz_dwfl_begin(const Dwfl_Callbacks *callbacks)
{
	Dwfl *session = dwfl_begin(callbacks);

	own(session, end_session);
	return session;
}

void fuzz_dwfl_end(Dwfl *session)
{
	disown(session);
	dwfl_end(session);
}

/* Nothing in a recording may reach a terminal as a control character. */
static void check_output(struct report *report, void (*writer)(struct report *report, FILE *out))
{
	char *text;
	size_t size;
	FILE *out = open_memstream(&text, &size);

	require(out);
	writer(report, out);
	require(!fclose(out) && size);
	require(strcspn(text, "\a\b\r\033") == size);
	free(text);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct report report;

	if (!report_load(&report, as_file(data, size), TOP, TIMELINE)) {
		check_output(&report, write_chrome);
		check_output(&report, write_html);
		check_output(&report, write_text);
	}
	release_all();
	return 0;
}
