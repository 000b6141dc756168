// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Opens a file of events, and picks its reader. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>
#include <unistd.h>

#include "reader.h"
#include "table.h"

#define BUFFER_SIZE (1 << 18)
#define MAKE_ONE "make one with 'htmemu record' or perf record -e 'htmemu:*'"

int reader_problem(struct reader *reader, int ret, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	if (!*reader->info->problem)
		vsnprintf(reader->info->problem, sizeof(reader->info->problem), format, args);
	va_end(args);
	return ret;
}

int reader_truncated(struct reader *reader, uint64_t offset)
{
	if (ferror(reader->file))
		return reader_problem(reader, 0, "cannot be read past byte %" PRIu64 ": %s", offset,
				      strerror(errno));
	return reader_problem(reader, 0,
			      "is truncated at byte %" PRIu64 ": the recorder was killed, the disk "
			      "filled, or a copy was cut short; record again for the rest",
			      offset);
}

int reader_corrupt(struct reader *reader, uint64_t offset, const char *what)
{
	return reader_problem(reader, 0,
			      "is corrupt at byte %" PRIu64 " (%s), and was read only that far; "
			      "record again for the rest",
			      offset, what);
}

static int cannot_open(struct reader *reader, int error)
{
	if (error == ENOENT)
		return reader_problem(reader, -error, "does not exist; " MAKE_ONE);
	if (error == EACCES)
		return reader_problem(reader, -error,
				      "cannot be read: permission denied. If root recorded it, "
				      "take it over with 'sudo chown $USER FILE'");
	return reader_problem(reader, -error, "cannot be read: %s", strerror(error));
}

static int dispatch(struct reader *reader)
{
	char magic[8];
	size_t size;

	if (S_ISDIR(reader->stat.st_mode))
		return reader_problem(reader, -EISDIR,
				      "is a directory; name a file, and use perf record without "
				      "--threads or --kcore");
	if (!S_ISREG(reader->stat.st_mode))
		return reader_problem(reader, -ESPIPE,
				      "is not a regular file; save the recording to one first");
	size = fread(magic, 1, sizeof(magic), reader->file);
	if (ferror(reader->file))
		return cannot_open(reader, errno);
	if (!size)
		return reader_problem(reader, -ENODATA, "is empty; " MAKE_ONE);
	if (fseek(reader->file, 0, SEEK_SET))
		return cannot_open(reader, errno);
	if (!memcmp(magic, RECORDING_MAGIC, size))
		return read_recording(reader);
	if (!memcmp(magic, "PERFILE2", size))
		return read_perf_data(reader);
	return reader_problem(reader, -EINVAL, "is neither a recording nor a perf.data; " MAKE_ONE);
}

int source_read(const char *path, const struct sink *sink, struct source_info *info)
{
	struct reader reader = { .sink = sink, .info = info };
	/* A FIFO would otherwise wait for a writer. */
	int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC), ret;
	char *buffer;

	*info = (struct source_info){ 0 };
	if (fd < 0)
		return cannot_open(&reader, errno);
	reader.file = must(fdopen(fd, "r"));
	buffer = must(malloc(BUFFER_SIZE));
	setvbuf(reader.file, buffer, _IOFBF, BUFFER_SIZE);
	ret = fstat(fd, &reader.stat) ? cannot_open(&reader, errno) : dispatch(&reader);
	fclose(reader.file);
	free(buffer);
	return ret;
}
