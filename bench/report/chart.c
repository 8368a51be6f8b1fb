// SPDX-License-Identifier: GPL-2.0
/* An SVG chart of stmk and its peers with 2 workers: a panel of bars for each workload. */
#include <math.h>

#include "report.h"

#define PANEL_WIDTH	270
#define PANEL_HEIGHT	160
#define PANELS_ACROSS	3
#define TITLE_HEIGHT	36
#define NAME_WIDTH	62
#define BAR_WIDTH	150
#define ROW_HEIGHT	20

static const struct panel {
	const char *title, *workload, *metric;
} panels[] = {
	{ "lookup", "lookup", "rate" },
	{ "transfer", "transfer", "rate" },
	{ "mixed", "mixed", "rate" },
	{ "think", "think", "rate" },
	{ "audit: audits", "audit", "rate" },
	{ "audit: transfers meanwhile", "audit", "beside" },
	{ "map-get", "map-get", "rate" },
	{ "map-put", "map-put", "rate" },
	{ "map-scan", "map-scan", "rate" },
};

static const char *const contenders[] = { "stmk", "mutex", "rwlock", "lmdb", "sqlite", "libitm" };

static void draw_panel(enum setting setting, const struct panel *panel, int x, int y)
{
	double rates[ARRAY_SIZE(contenders)], top = 1, width;
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(contenders); i++) {
		rates[i] = median(setting, panel->workload, contenders[i], 2, panel->metric);
		top = fmax(top, rates[i]);
	}
	printf("<text x='%d' y='%d' font-weight='bold'>%s</text>\n", x + 10, y + 16, panel->title);
	for (i = 0, x += NAME_WIDTH; i < ARRAY_SIZE(contenders); i++) {
		if (isnan(rates[i]))
			continue;
		y += ROW_HEIGHT;
		width = fmax(BAR_WIDTH * rates[i] / top, 0.5);
		printf("<text x='%d' y='%d' text-anchor='end'>%s</text>", x - 6, y + 17,
		       contenders[i]);
		printf("<rect x='%d' y='%d' width='%.1f' height='14' fill='%s'/>", x, y + 6, width,
		       i ? "#a9b1ba" : "#1462b8");
		printf("<text x='%.1f' y='%d'>%s</text>\n", x + width + 5, y + 17, brief(rates[i]));
	}
}

void report_chart(enum setting setting)
{
	/* The last row of panels is shorter, since the maps have two bars and not six. */
	int height = TITLE_HEIGHT + ARRAY_SIZE(panels) / PANELS_ACROSS * PANEL_HEIGHT -
		     4 * ROW_HEIGHT;
	int width = PANELS_ACROSS * PANEL_WIDTH;
	unsigned int i;

	puts("<!-- SPDX-License-Identifier: MIT -->");
	printf("<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%d' viewBox='0 0 %d %d'",
	       width, height, width, height);
	puts(" font-family='sans-serif' font-size='12' fill='#222'>");
	printf("<rect width='%d' height='%d' fill='white'/>\n", width, height);
	printf("<text x='10' y='22' font-size='14'>%s, in the %s. %s</text>\n",
	       "Transactions per second with 2 workers", setting_names[setting],
	       "Each panel has its own scale.");
	for (i = 0; i < ARRAY_SIZE(panels); i++)
		draw_panel(setting, &panels[i], i % PANELS_ACROSS * PANEL_WIDTH,
			   TITLE_HEIGHT + i / PANELS_ACROSS * PANEL_HEIGHT);
	puts("</svg>");
}
