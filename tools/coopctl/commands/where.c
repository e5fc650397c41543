// SPDX-License-Identifier: GPL-2.0
/*
 * The commands "where" and "evict". Both ask nodes how much they cache of each file, and add up the
 * answers for each node. "evict" also tells the nodes to drop their copies.
 */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "commands/commands.h"
#include "commands/files.h"
#include "netlink/survey.h"

static json_object *new_row(const char *name, bool evict)
{
	json_object *row = new_object();

	put(row, "name", new_text(name));
	put(row, "bytes_cached", new_number(0));
	put(row, "bytes_outdated", new_number(0));
	if (evict)
		put(row, "bytes_evicted", new_number(0));
	return row;
}

static json_object *new_rows(bool all, bool evict)
{
	json_object *rows = new_array(), *nodes = all ? configured_nodes() : kernel_status(), *node;

	if (all)
		for_each_item(node, nodes)
			push(rows, new_row(get_text(node, "name"), evict));
	else
		push(rows, new_row(get_text(nodes, "node") ?: "localhost", evict));
	json_object_put(nodes);
	return rows;
}

static void add_report(json_object *row, json_object *report)
{
	json_object_object_foreach(row, key, value)
		if (json_object_is_type(value, json_type_int))
			json_object_set_uint64(value,
					       get_number(row, key) + get_number(report, key));
	if (get_text(report, "error"))
		put(row, "error", new_text(get_text(report, "error")));
}

static size_t parent_of(json_object *parents, size_t vertex)
{
	return json_object_get_uint64(json_object_array_get_idx(parents, vertex));
}

/* Add up what the nodes of each group below the root have cached. */
static json_object *group_rows(json_object *rows, json_object *status)
{
	json_object *parents = json_object_object_get(status, "parents"), *groups = new_array();
	size_t nr_nodes = json_object_array_length(rows);
	size_t root = parents ? json_object_array_length(parents) : 0;

	for (size_t vertex = nr_nodes; vertex < root; vertex++) {
		json_object *group = push(groups, new_object());

		put(group, "nodes", new_array());
		put(group, "bytes_cached", new_number(0));
	}
	for (size_t node = 0; node < nr_nodes && node < root; node++) {
		json_object *row = json_object_array_get_idx(rows, node);

		for (size_t at = parent_of(parents, node); at < root; at = parent_of(parents, at)) {
			json_object *group = json_object_array_get_idx(groups, at - nr_nodes);

			push(json_object_object_get(group, "nodes"),
			     new_text(get_text(row, "name")));
			put(group, "bytes_cached", new_number(get_number(group, "bytes_cached") +
							      get_number(row, "bytes_cached")));
		}
	}
	return groups;
}

static json_object *survey_files(char **paths, bool all, bool evict)
{
	json_object *result, *rows, *reports, *report, *status;
	struct files files;
	uint64_t before;

	kernel_need_root();
	files_gather(&files, paths);
	before = regroupings();
	rows = new_rows(all, evict);
	for (char **path = files.path; path < files.path + files.count; path++) {
		int fd = open(*path, O_PATH | O_CLOEXEC);
		size_t node = 0;

		if (fd < 0) {
			file_failed(*path);
			continue;
		}
		reports = survey(fd, *path, all ? json_object_array_length(rows) : 0, evict);
		for_each_item(report, reports)
			add_report(json_object_array_get_idx(rows, node++), report);
		json_object_put(reports);
		close(fd);
	}
	status = evict ? NULL : kernel_status();
	if (all && regroupings() != before)
		die("the cluster's members changed meanwhile, so some may have been missed; run this again");
	result = files_to_json(&files);
	put(result, "nodes", rows);
	if (!evict)
		put(result, "groups", group_rows(rows, status));
	json_object_put(status);
	files_free(&files);
	return result;
}

static void print_group(json_object *group, uint64_t bytes)
{
	json_object *nodes = json_object_object_get(group, "nodes");
	size_t last = json_object_array_length(nodes) - 1;

	if (bytes && get_number(group, "bytes_cached"))
		printf("the group from %s to %s holds %.2f copies\n",
		       json_object_get_string(json_object_array_get_idx(nodes, 0)),
		       json_object_get_string(json_object_array_get_idx(nodes, last)),
		       (double)get_number(group, "bytes_cached") / (double)bytes);
}

static void print_where(json_object *result)
{
	json_object *row, *rows = json_object_object_get(result, "nodes");
	uint64_t bytes = get_number(result, "bytes");
	int width = column_width(rows, "name");
	size_t without = 0;

	printf("%s in %s file%s\n%-*s  %10s  %5s\n", human_size(bytes).text,
	       get_text(result, "files"), get_number(result, "files") == 1 ? "" : "s", width,
	       "NODE", "CACHED", "SHARE");
	for_each_item(row, rows) {
		uint64_t cached = get_number(row, "bytes_cached");
		uint64_t old = get_number(row, "bytes_outdated");

		if (!cached && !old && !get_text(row, "error")) {
			without++;
			continue;
		}
		printf("%-*s  %10s  %4u%%", width, get_text(row, "name"), human_size(cached).text,
		       bytes ? (unsigned int)(100.0 * (double)cached / (double)bytes) : 0);
		if (old)
			printf("  and %s outdated", human_size(old).text);
		if (get_text(row, "error"))
			printf("  no answer: %s", get_text(row, "error"));
		putchar('\n');
	}
	if (without)
		printf("%zu of %zu nodes hold nothing\n", without, json_object_array_length(rows));
	for_each_item(row, json_object_object_get(result, "groups"))
		print_group(row, bytes);
}

void cmd_where(char **args)
{
	output(survey_files(args, true, false), print_where);
}

static void print_evicted(json_object *result)
{
	uint64_t evicted = 0, kept = 0;
	json_object *row;

	for_each_item(row, json_object_object_get(result, "nodes")) {
		evicted += get_number(row, "bytes_evicted");
		kept += get_number(row, "bytes_cached") + get_number(row, "bytes_outdated");
	}
	printf("dropped %s", human_size(evicted).text);
	if (kept)
		printf("; %s is dirty, pinned or in flight, and stays", human_size(kept).text);
	putchar('\n');
}

void cmd_evict(char **args)
{
	json_object *result = survey_files(args, options.all, true), *row;

	for_each_item(row, json_object_object_get(result, "nodes")) {
		if (!get_text(row, "error"))
			continue;
		complain("%s did not answer (%s), and may have copies", get_text(row, "name"),
			 get_text(row, "error"));
		exit_status = EXIT_FAILURE;
	}
	output(result, print_evicted);
}
