// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Writes a recording. */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

#include "command.h"
#include "record.h"

#define MAX_COMMAND 4096
#define ALIGNMENT 8

void recording_open(struct recording *recording, const struct run *run)
{
	int fd = open(run->output, O_WRONLY | O_CLOEXEC | O_CREAT | O_EXCL, 0666);

	*recording = (struct recording){ .run = run, .fd = fd, .created = fd >= 0 };
	if (fd < 0 && errno == EEXIST)
		recording->fd = open(run->output, O_WRONLY | O_CLOEXEC | O_CREAT, 0666);
	if (recording->fd < 0)
		errx(EXIT_USAGE, "cannot write the recording to %s: %s; name another file with -o",
		     run->output, strerror(errno));
}

static void put(struct recording *recording, struct iovec head, struct iovec body)
{
	struct iovec parts[] = { head, body };

	while (!recording->error && parts[0].iov_len + parts[1].iov_len) {
		ssize_t done = writev(recording->fd, parts, 2);

		if (done < 0) {
			recording->error = errno == EINTR ? 0 : errno;
			continue;
		}
		recording->bytes += done;
		for (struct iovec *part = parts; part < parts + 2; part++) {
			size_t step = (size_t)done < part->iov_len ? (size_t)done : part->iov_len;

			*part = (struct iovec){ (char *)part->iov_base + step,
						part->iov_len - step };
			done -= step;
		}
	}
}

static void put_chunk(struct recording *recording, struct chunk_header header, const void *body)
{
	put(recording, (struct iovec){ &header, sizeof(header) },
	    (struct iovec){ (void *)body, header.size });
}

/* The options from "stats" on are rarely used, or belong to one policy. */
static bool is_worth_keeping(const struct option_spec *spec)
{
	const struct option_spec *stats = option_find("stats");

	return spec < stats || (spec > stats && getenv(spec->variable));
}

static void print_settings(FILE *out, const struct run *run)
{
	struct options options = run->options;
	struct ledger_totals so_far;
	char value[PATH_MAX];

	/* A process is in the ledger before its first event. */
	ledger_total(&so_far);
	if (so_far.uses_rtm)
		options_meet_rtm(&options);
	fprintf(out, "command%c", '\0');
	for (char **word = run->program; *word && ftell(out) < MAX_COMMAND; word++)
		fprintf(out, "%s%.*s", word == run->program ? "" : " ", MAX_COMMAND, *word);
	fputc('\0', out);
	for (const struct option_spec *spec = option_specs; spec->name; spec++) {
		spec->spell(&options, value, sizeof(value));
		if (*value && is_worth_keeping(spec))
			fprintf(out, "%s%c%s%c", spec->name, '\0', value, '\0');
	}
	while (ftell(out) % ALIGNMENT && !ferror(out))
		fputc('\0', out);
}

static void put_settings(struct recording *recording)
{
	char *text = NULL;
	size_t size;
	FILE *out = open_memstream(&text, &size);

	if (out)
		print_settings(out, recording->run);
	if (!out || fclose(out))
		recording->error = ENOMEM;
	else
		put_chunk(recording, (struct chunk_header){ .kind = CHUNK_SETTINGS, .size = size },
			  text);
	free(text);
}

static void begin(struct recording *recording)
{
	struct recording_header header = {
		.version = RECORDING_VERSION,
		.size = sizeof(header),
		.ticks_per_second = recording->ticks_per_second,
	};

	recording->begun = true;
	memcpy(header.magic, RECORDING_MAGIC, sizeof(header.magic));
	/* A pipe or a device gives EINVAL, and has nothing to lose. */
	if (!recording->created && ftruncate(recording->fd, 0) && errno != EINVAL)
		recording->error = errno;
	put(recording, (struct iovec){ &header, sizeof(header) }, (struct iovec){ 0 });
	put_settings(recording);
}

void recording_add(struct recording *recording, struct chunk_header header, const void *body)
{
	if (!recording->begun)
		begin(recording);
	put_chunk(recording, header, body);
}

void recording_lose(struct recording *recording, uint64_t events)
{
	const struct chunk_header header = { .kind = CHUNK_LOST, .size = sizeof(events) };

	recording->lost += events;
	if (events)
		recording_add(recording, header, &events);
}

bool recording_close(struct recording *recording, bool keep)
{
	const char *path = recording->run->output;

	if (keep)
		recording_add(recording, (struct chunk_header){ .kind = CHUNK_END }, NULL);
	if (close(recording->fd) && !recording->error)
		recording->error = errno;
	if (recording->created && !recording->begun)
		unlink(path);
	if (recording->error)
		warnx("the recording in %s is cut short: %s; make room, or name another file with -o",
		      path, strerror(recording->error));
	return !recording->error;
}
