// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The handlers that GCC's UBSan calls, for `make check-ubsan`.
 *
 * libubsan's use vector registers, locks and malloc(), none of which the library may do between two
 * of the program's instructions. A trap would be a fault in a transaction, which the library
 * answers with an abort and a retry. So these append a line to the file UBSAN_LOG with bare system
 * calls, and return. That also shows findings in processes that a test expects to die.
 */
#include <fcntl.h>
#include <sys/prctl.h>

#include "base/base.h"

/* What the argument of every handler starts with. It is writable. */
struct location {
	const char *file;
	uint32_t line;
	uint32_t column; /* REPORTED once it has been */
};

#define REPORTED UINT32_MAX

struct message {
	size_t length;
	char text[256];
};

static void put_text(struct message *message, const char *text)
{
	while (*text && message->length < sizeof(message->text))
		message->text[message->length++] = *text++;
}

static void put_number(struct message *message, uint32_t number)
{
	char digits[12], *first = &digits[sizeof(digits) - 1];

	*first = '\0';
	do {
		*--first = '0' + number % 10;
	} while (number /= 10);
	*--first = ':';
	put_text(message, first);
}

static void report(struct location *location, const char *kind)
{
	uint32_t column = __atomic_exchange_n(&location->column, REPORTED, __ATOMIC_RELAXED);
	struct message message;
	char program[16] = "";
	long fd;

	if (column == REPORTED)
		return;
	message.length = 0;
	put_text(&message, location->file ?: "unknown");
	put_number(&message, location->line);
	put_number(&message, column);
	put_text(&message, ": ");
	put_text(&message, kind);
	put_text(&message, ", in ");
	put_text(&message, sys(prctl, PR_GET_NAME, program) ? "a program" : program);
	put_text(&message, "\n");
	fd = sys(open, UBSAN_LOG, O_WRONLY | O_APPEND | O_CLOEXEC);
	sys(write, fd < 0 ? 2 : fd, message.text, message.length);
	sys(close, fd);
	/* With no log, only the test's failure can show the finding. */
	if (fd < 0)
		sys(exit_group, 1);
}

struct type_mismatch {
	struct location location;
	const void *type;
	uint8_t alignment_shift;
};

void __ubsan_handle_type_mismatch_v1(void *data, void *pointer);
void __ubsan_handle_type_mismatch_v1(void *data, void *pointer)
{
	struct type_mismatch *mismatch = data;

	if (!pointer)
		report(&mismatch->location, "null pointer");
	else if ((uintptr_t)pointer % (1UL << mismatch->alignment_shift))
		report(&mismatch->location, "misaligned pointer");
	else
		report(&mismatch->location, "the object is too small for its type");
}

#define HANDLER(name, kind)                         \
	void __ubsan_handle_##name(void *location); \
	void __ubsan_handle_##name(void *location)  \
	{                                           \
		report(location, kind);             \
	}

HANDLER(add_overflow, "signed addition overflows")
HANDLER(sub_overflow, "signed subtraction overflows")
HANDLER(mul_overflow, "signed multiplication overflows")
HANDLER(negate_overflow, "negation overflows")
HANDLER(divrem_overflow, "division by zero, or one that overflows")
HANDLER(shift_out_of_bounds, "shift out of range")
HANDLER(out_of_bounds, "index out of bounds")
HANDLER(pointer_overflow, "pointer arithmetic wraps")
HANDLER(load_invalid_value, "invalid bool or enum")
HANDLER(invalid_builtin, "zero given to clz or ctz")
HANDLER(nonnull_arg, "null given for a nonnull argument")
HANDLER(vla_bound_not_positive, "array length is not positive")
