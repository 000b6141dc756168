// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Where a comparison goes. An older file survives a command that ends with nothing to say. */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "command.h"
#include "compare.h"

struct output {
	const char *path;
	int fd;
	bool unwritten; /* this command created it, and it is still empty */
};

static struct output table = { .fd = -1 }, picture = { .fd = -1 };

static bool same_file(int left, int right)
{
	struct stat a, b;

	return !fstat(left, &a) && !fstat(right, &b) && a.st_dev == b.st_dev &&
	       a.st_ino == b.st_ino;
}

static void open_output(struct output *output, const char *path, const char *flag)
{
	output->path = path;
	output->fd = STDOUT_FILENO;
	if (!strcmp(path, "-") || !strcmp(path, "/dev/stdout"))
		return;
	output->fd = open(path, O_WRONLY | O_CLOEXEC | O_CREAT | O_EXCL, 0666);
	output->unwritten = output->fd >= 0;
	if (output->fd < 0 && errno == EEXIST)
		output->fd = open(path, O_WRONLY | O_CLOEXEC | O_CREAT, 0666);
	if (output->fd < 0)
		errx(EXIT_USAGE, "cannot write to %s: %s; name another file with %s",
		     printable(path), strerror(errno), flag);
}

static void refuse_sharing(const struct output *output, int other)
{
	if (output->fd != STDOUT_FILENO && same_file(output->fd, other))
		errx(EXIT_USAGE, "two outputs go to %s; give each its own file",
		     printable(output->path));
}

void outputs_open(const struct comparison *comparison)
{
	atexit(outputs_discard);
	open_output(&table, comparison->run.output, "-o");
	if (comparison->svg)
		open_output(&picture, comparison->svg, "--svg");
	if (table.fd == STDOUT_FILENO && picture.fd == STDOUT_FILENO)
		errx(EXIT_USAGE, "the table and the picture both go to standard output; "
				 "give one a file with -o or --svg");
	refuse_sharing(&table, picture.fd);
	refuse_sharing(&table, comparison->run.stats);
	refuse_sharing(&picture, comparison->run.stats);
}

static bool write_output(struct output *output, writer_fn *writer,
			 const struct comparison *comparison)
{
	bool to_stdout = output->fd == STDOUT_FILENO;
	FILE *out = to_stdout ? stdout : must(fdopen(output->fd, "w"));
	/* A pipe or a device gives EINVAL, and has nothing to lose. */
	bool failed = !to_stdout && ftruncate(output->fd, 0) && errno != EINVAL;

	output->unwritten = false;
	writer(comparison, out);
	failed |= ferror(out);
	if (!fclose(out) && !failed)
		return true;
	warnx("cannot write to %s: %s; make room, or write elsewhere",
	      to_stdout ? "standard output" : printable(output->path), strerror(errno));
	return false;
}

bool outputs_write(const struct comparison *comparison)
{
	struct output screen = { .fd = STDOUT_FILENO };
	bool written = write_output(&table, comparison->format, comparison);

	if (comparison->svg)
		written &= write_output(&picture, compare_svg, comparison);
	if (table.fd != STDOUT_FILENO && picture.fd != STDOUT_FILENO && !comparison->run.quiet)
		written &= write_output(&screen, compare_text, comparison);
	return written;
}

static void discard(struct output *output)
{
	if (output->unwritten)
		unlink(output->path);
	output->unwritten = false;
}

void outputs_discard(void)
{
	discard(&table);
	discard(&picture);
}
