# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# Copies a perf.data up to its last sample, and adds a record of 7 lost events. Then it starts a new
# round with that record and the last three samples again, as perf record sometimes does.

use strict;
use warnings;

my ($LOST, $SAMPLE, $FINISHED_ROUND) = (2, 9, 68);

my $file = do { local $/; <STDIN> };
my ($start, $size) = unpack '@40 Q Q', $file;
my (@samples, $end);

for (my $at = $start; $at < $start + $size;) {
	my ($type, $length) = unpack "\@$at L x2 S", $file;

	if ($type == $SAMPLE) {
		push @samples, substr $file, $at, $length;
		$end = $at + $length;
	}
	$at += $length;
}

# A sample's first word will do for the ID, and for each of the fields that end the record.
my $word = unpack '@8 Q', $samples[-1];
my $loss = pack 'L S S Q8', $LOST, 0, 72, $word, 7, ($word) x 6;

$file = join '', substr($file, 0, $end), $loss, pack('L S S', $FINISHED_ROUND, 0, 8), $loss,
	@samples[-3 .. -1];
substr($file, 48, 8) = pack 'Q', length($file) - $start;
print $file;
