# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# A JSON report as lines to match, because jq takes a second or more to start in a guest.

$runs[0] as $stats
| (.lines[] as $line | $line.pairs[] | select(.sharing == $line.sharing)
	| "blame \($line.variable.text) \(.sharing) \(.requester.source.text) \(.other.source.text)"),
(.sites[] | "site \(.source.text) depth \(.max_depth)"),
(.sites[] | "site \(.source.text) reads \(.reads.max)"),
(.sites[].irrevocable | .. | strings | "irrevocable \(.)"),
(.settings // {} | to_entries[] | "setting \(.key) \(.value)"),
"lost \(.lost) of \(.lost + .events.begin + .events.commit)",
"counts exact \(.complete and .lost == 0 and $stats.commits > 0
	and .events.commit == $stats.commits and .events.abort == $stats.aborts
	and .events.irrevocable == $stats.irrevocable
	and .events.begin == $stats.commits + $stats.aborts + .unfinished)",
# No file holds the code cache, so an address in it would have no binary.
"places in files \([.. | objects | select(has("ip")) | .binary // ""]
	| length > 0 and all(test("/(scenes|libc\\.so\\.6)$")))"
