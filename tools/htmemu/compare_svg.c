// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * A comparison as the stacked bars of Figure 8 of the PARO-TM paper. A bar is as tall as its
 * policy's relative time, and is divided as the threads' time was.
 */
#include <string.h>

#include "compare.h"

/* In pixels. */
#define MARGIN 20
#define PLOT_LEFT 76
#define PLOT_TOP 90
#define PLOT_HEIGHT 320
#define PLOT_BOTTOM (PLOT_TOP + PLOT_HEIGHT)
#define MIN_PLOT_WIDTH 440
#define SLOT_WIDTH 116
#define BAR_WIDTH 64
#define LEGEND_WIDTH 170
#define LINE_HEIGHT 20
#define HEIGHT (PLOT_BOTTOM + 5 * LINE_HEIGHT)
#define TITLE_LETTER_WIDTH 9

#define MAX_TICKS 8

struct chart {
	const struct comparison *comparison;
	FILE *out;
	int right, width;
	double step; /* between ticks, in relative time */
	int ticks;
};

/* @text is printable(), which lets through only these two of the characters that XML forbids. */
static void put_text(FILE *out, const char *text, size_t max_letters)
{
	for (size_t letters = 0; *text; text++) {
		if ((*text & 0xc0) != 0x80 && letters++ == max_letters) {
			fputs("&#8230;", out);
			return;
		}
		if (!strncmp(text, "\xef\xbf\xbe", 3) || !strncmp(text, "\xef\xbf\xbf", 3)) {
			fputs("&#xfffd;", out);
			text += 2;
		} else if (strchr("<>&", *text)) {
			fprintf(out, "&#%d;", *text);
		} else {
			fputc(*text, out);
		}
	}
}

static void label(const struct chart *chart, double x, double y, const char *class,
		  const char *text)
{
	fprintf(chart->out, "<text x='%.1f' y='%.1f' class='%s'>%s</text>\n", x, y, class, text);
}

static double y_of(const struct chart *chart, double relative)
{
	return PLOT_BOTTOM - PLOT_HEIGHT * relative / (chart->step * chart->ticks);
}

static double relative_to_baseline(const struct chart *chart, double seconds)
{
	return seconds / chart->comparison->baseline->seconds.median;
}

/* Steps go 0.2, 0.5, 1, 2, 5 and so on. */
static void choose_scale(struct chart *chart)
{
	const struct comparison *comparison = chart->comparison;
	double highest = 1;

	for (const struct series *series = comparison->series; series < comparison->end; series++) {
		if (series->samples.count)
			highest = MAX(highest, relative_to_baseline(chart, series->seconds.max));
	}
	chart->step = 0.2;
	for (int i = 0; chart->step * MAX_TICKS < highest; i++)
		chart->step *= i % 3 ? 2 : 2.5;
	while (chart->step * chart->ticks < highest)
		chart->ticks++;
}

static void draw_heading(const struct chart *chart)
{
	const char *command = command_words(chart->comparison);

	fprintf(chart->out,
		"<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%d' "
		"viewBox='0 0 %d %d' role='img' font-family='sans-serif' font-size='12'>\n<title>",
		chart->width, HEIGHT, chart->width, HEIGHT);
	put_text(chart->out, command, SIZE_MAX);
	fprintf(chart->out,
		"</title>\n<style>.title { font: bold 14px monospace } .note { fill: #555 } "
		".middle { text-anchor: middle } .end { text-anchor: end } "
		".failed { fill: #b00020 }</style>\n"
		"<rect width='100%%' height='100%%' fill='white'/>\n"
		"<text x='%d' y='%d' class='title'>",
		MARGIN, MARGIN + LINE_HEIGHT / 2);
	put_text(chart->out, command, (chart->width - 2 * MARGIN) / TITLE_LETTER_WIDTH);
	fputs("</text>\n", chart->out);
	label(chart, MARGIN, MARGIN + 1.5 * LINE_HEIGHT, "note", setting_words(chart->comparison));
	label(chart, MARGIN, HEIGHT - MARGIN, "note",
	      "A bar is the median run, divided as its threads' time was. "
	      "A whisker spans the fastest and slowest runs.");
}

static void draw_axis(const struct chart *chart)
{
	const struct series *baseline = chart->comparison->baseline ?: chart->comparison->series;

	for (int i = 0; i <= chart->ticks; i++) {
		double y = y_of(chart, i * chart->step);

		fprintf(chart->out, "<path d='M%d %.1fH%d' stroke='%s'/>\n", PLOT_LEFT, y,
			chart->right, i ? "#ddd" : "black");
		label(chart, PLOT_LEFT - 8, y + 4, "end",
		      words("%.*f", chart->step < 1, i * chart->step));
	}
	fprintf(chart->out,
		"<text transform='translate(%d %d) rotate(-90)' class='middle'>"
		"time relative to %s</text>\n",
		MARGIN + 10, PLOT_TOP + PLOT_HEIGHT / 2, policy_name(baseline->policy));
}

static void draw_box(const struct chart *chart, double x, double top, double bottom,
		     const char *colour, const char *tip)
{
	fprintf(chart->out,
		"<rect x='%.1f' y='%.2f' width='%d' height='%.2f' fill='%s'>"
		"<title>%s</title></rect>\n",
		x - BAR_WIDTH / 2.0, top, BAR_WIDTH, bottom - top, colour, tip);
}

static void draw_bar(const struct chart *chart, const struct series *series, double x)
{
	double below = 0;

	if (!series->total_ns)
		draw_box(chart, x, y_of(chart, series->relative), PLOT_BOTTOM, parts[0].colour,
			 "no time in transactions");
	for (size_t i = 0; i < NR_PARTS; i++) {
		double share, above;

		if (!series->part_ns[i])
			continue;
		share = series->part_ns[i] / series->total_ns;
		above = below + share * series->relative;
		draw_box(chart, x, y_of(chart, above), y_of(chart, below), parts[i].colour,
			 words("%s: %.1f%%", parts[i].name, 100 * share));
		below = above;
	}
}

/* It stands beside the bar, where it hides no part. */
static void draw_whisker(const struct chart *chart, const struct series *series, double x)
{
	if (series->samples.count > 1)
		fprintf(chart->out,
			"<path d='M%.1f %.1fh8m-4 0V%.1fm-4 0h8' stroke='black' fill='none'/>\n",
			x + BAR_WIDTH / 2.0 + 3,
			y_of(chart, relative_to_baseline(chart, series->seconds.min)),
			y_of(chart, relative_to_baseline(chart, series->seconds.max)));
}

static void draw_series(const struct chart *chart, const struct series *series, double x)
{
	size_t runs = series->samples.count;

	label(chart, x, PLOT_BOTTOM + LINE_HEIGHT, "middle", policy_name(series->policy));
	if (series->failure)
		label(chart, x, PLOT_BOTTOM + 2.7 * LINE_HEIGHT, "middle failed",
		      words("run %zu failed<title>%s</title>", runs + 1, series->failure));
	if (!runs)
		return;
	draw_bar(chart, series, x);
	draw_whisker(chart, series, x);
	label(chart, x, y_of(chart, series->relative) - 6, "middle",
	      words("%.2f", series->relative));
	label(chart, x, PLOT_BOTTOM + 1.85 * LINE_HEIGHT, "middle note",
	      words("%s, %zu run%s", duration_words(series->seconds.median * NS_PER_SECOND), runs,
		    runs == 1 ? "" : "s"));
}

/* In the order of a bar. */
static void draw_legend(const struct chart *chart)
{
	int x = chart->right + MARGIN, y = PLOT_TOP;

	for (size_t i = NR_PARTS; i--;) {
		if (!part_is_used(chart->comparison, i))
			continue;
		fprintf(chart->out, "<rect x='%d' y='%d' width='14' height='14' fill='%s'/>\n", x,
			y, parts[i].colour);
		label(chart, x + 20, y + 11, "key", parts[i].name);
		y += LINE_HEIGHT;
	}
}

void compare_svg(const struct comparison *comparison, FILE *out)
{
	int count = comparison->end - comparison->series;
	int plot_width = MAX(count * SLOT_WIDTH, MIN_PLOT_WIDTH);
	struct chart chart = { .comparison = comparison,
			       .out = out,
			       .right = PLOT_LEFT + plot_width,
			       .width = PLOT_LEFT + plot_width + LEGEND_WIDTH };

	choose_scale(&chart);
	draw_heading(&chart);
	draw_axis(&chart);
	for (int i = 0; i < count; i++)
		draw_series(&chart, &comparison->series[i],
			    PLOT_LEFT + (i + 0.5) * plot_width / count);
	draw_legend(&chart);
	fputs("</svg>\n", out);
}
