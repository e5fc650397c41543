// SPDX-License-Identifier: GPL-2.0
/*
 * The command "doctor", which finds what keeps this node from cooperating and suggests a fix for
 * each problem. It compares this node's configuration and mounts with those of every peer.
 */
#include <fcntl.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#include "base/util.h"
#include "commands/commands.h"
#include "commands/doctor.h"
#include "netlink/survey.h"

#define NODES_SHOWN	8
#define TRIES_MAX	3

void add_problem(struct doctor *d, const char *check, const char *node, char *text, const char *fix)
{
	json_object *problem;

	for_each_item(problem, d->problems)
		if (!strcmp(get_text(problem, "problem"), text))
			break;
	if (!problem) {
		problem = push(d->problems, new_object());
		put(problem, "check", new_text(check));
		put(problem, "problem", new_text(text));
		put(problem, "fix", new_text(fix));
		put(problem, "nodes", new_array());
	}
	if (node)
		push(json_object_object_get(problem, "nodes"), new_text(node));
	free(text);
}

static void check_fstab(struct doctor *d)
{
	/* coopfs-fstab-generator writes this file if it has added _netdev to the mounts itself. */
	bool supplied = !access("/run/systemd/generator.early/coopfs.fstab", F_OK);
	FILE *fstab = supplied ? NULL : setmntent("/etc/fstab", "re");
	struct mntent *line;

	while (fstab && (line = getmntent(fstab)))
		if (!strcmp(line->mnt_type, "coopfs") && !hasmntopt(line, "_netdev"))
			add_problem(d, "fstab", NULL,
				    format("/etc/fstab mounts %s before the network is up",
					   line->mnt_dir),
				    "Add _netdev to its options.");
	if (fstab)
		endmntent(fstab);
}

static void check_fallbacks(struct doctor *d)
{
	json_object *path, *paths = fallback_mounts();

	for_each_item(path, paths)
		add_problem(d, "fallback", NULL,
			    format("%s is plain NFS, because the module could not be loaded when it was mounted",
				   json_object_get_string(path)),
			    "Once the module is loaded, unmount that directory and mount it again.");
	json_object_put(paths);
}

static void explain_fault(struct doctor *d, const char *node, const char *cause)
{
	static const struct {
		const char *cause, *problem, *fix;
	} faults[] = {
		{ "unreachable", "port %s is unreachable",
		  "Load the module and run 'coopctl apply' there, with the same port, and open that in the firewall." },
		{ "timeout", "port %s is unreachable: nothing answers",
		  "See that the machine is up, and that no firewall drops TCP to that port." },
		{ "unresolved", "the name did not resolve when this node was configured",
		  "Add it to DNS or to /etc/hosts, and run 'coopctl apply' again here." },
		{ "key", "the cluster key is different",
		  "Copy one key file to every node, and run 'coopctl apply' again." },
		{ "identity", "another node answers at the address",
		  "Give every node the same list of nodes, and see that the names resolve alike." },
		{ "version", "the release of coopfs is incompatible, or only one of the two nodes can encrypt",
		  "Upgrade the older nodes." },
		{ "checksum", "what comes from there is damaged or has been tampered with",
		  "Check the network cards, the cables and the switches between the two nodes." },
		{ "slow", "requests took too long",
		  "Look at the load and the link there, or raise 'timeout'. It is tried again within a minute." },
		{ "drained", "the node is drained", "Run 'coopctl resume' there once the maintenance is over." },
		{ "local", "this node was short of memory or being reconfigured", "Run this again." },
		{ NULL, "what listens on port %s does not speak coopfs's protocol",
		  "Stop that program, or choose another port for the cluster." },
	};
	const char *problem, *port;
	size_t i = 0;

	while (faults[i].cause && strcmp(faults[i].cause, cause) != 0)
		i++;
	problem = faults[i].problem;
	port = strstr(problem, "%s");
	add_problem(d, cause, node,
		    port ? format("%.*s%s%s", (int)(port - problem), problem,
				  get_text(d->status, "port"), port + 2) : format("%s", problem),
		    faults[i].fix);
}

static const char *name_of(const struct doctor *d, size_t node)
{
	return get_text(json_object_array_get_idx(d->nodes, node), "name");
}

/* A node that joins has no list, and reports a topology of 0. */
static bool topologies_differ(const char *one, const char *other)
{
	return strtoull(one, NULL, 16) && strtoull(other, NULL, 16) && strcmp(one, other) != 0;
}

static void check_peers(struct doctor *d)
{
	json_object *reports = survey(-1, NULL, json_object_array_length(d->nodes), false);

	for (size_t i = 0; i < json_object_array_length(reports); i++) {
		json_object *report = json_object_array_get_idx(reports, i);

		if (get_text(report, "error"))
			explain_fault(d, name_of(d, i), get_text(report, "error"));
		else if (topologies_differ(get_text(report, "topology"),
					   get_text(d->status, "topology")))
			add_problem(d, "topology", name_of(d, i),
				    format("the topology is different: %s, and here %s",
					   get_text(report, "topology"),
					   get_text(d->status, "topology")),
				    SAME_CONFIGURATION);
		else if (get_number(report, "lease_ms") != get_number(d->status, "lease_ms"))
			add_problem(d, "lease", name_of(d, i),
				    format("the lease is different: %s ms, and here %s",
					   get_text(report, "lease_ms"),
					   get_text(d->status, "lease_ms")),
				    SAME_CONFIGURATION);
	}
	json_object_put(reports);
}

/* Call this after a survey, which has shaken hands with every peer that is up. */
static void check_releases(struct doctor *d)
{
	json_object *peer, *peers = kernel_peers();

	for_each_item(peer, peers)
		if (get_number(peer, "protocol") == 1 && !get_text(peer, "cause"))
			add_problem(d, "release", get_text(peer, "name"),
				    format("coopfs is of release 0.1.0, and shares only the first 256 KiB of every 8 MiB with later releases"),
				    "Upgrade coopfs there.");
	json_object_put(peers);
}

static void compare_volume(struct doctor *d, const char *node, json_object *report,
			   const char *ours, uint64_t nfs)
{
	const char *theirs = get_text(report, "volume");

	if (get_text(report, "error") || get_number(report, "nfs") == nfs)
		return;
	if (get_number(report, "nfs"))
		add_problem(d, "nfs", node,
			    format("volume %s is mounted with NFS %s, but not here", ours,
				   get_text(report, "nfs")),
			    "Use NFS 3 on every node, or NFS 4 on every node.");
	else if (!theirs)
		add_problem(d, "volume", node, format("volume %s is not mounted", ours),
			    "Mount it there, through coopfs.");
	else if (!strcmp(theirs, ours))
		add_problem(d, "volume", node, format("volume %s is mounted, but not shared", ours),
			    "Run 'coopctl doctor' there.");
	else
		add_problem(d, "volume", node,
			    format("the volume is different: %s, and here %s", theirs, ours),
			    "If that is the same server, mount it with the same volume=NAME on every node. If not, mount this one there too.");
}

static void check_mount(struct doctor *d, json_object *mount)
{
	char *path = mount_point(get_text(mount, "device"), false);
	/* Other nodes have a submount only while they use it, so there is nothing to compare. */
	int fd = path && !get_number(mount, "submount") ? open(path, O_PATH | O_CLOEXEC) : -1;
	json_object *reports;

	if (get_text(mount, "cause")) {
		add_problem(d, "mount", NULL,
			    format("%s cannot be shared: %s",
				   get_text(mount, "path") ?: get_text(mount, "device"),
				   get_text(mount, "cause")),
			    strstr(get_text(mount, "cause"), "encrypted") ?
			    "Set 'network = encrypted' on every node." :
			    "Mount it with -o volume=NAME, the same on every node.");
	} else if (fd >= 0) {
		reports = survey(fd, path, json_object_array_length(d->nodes), false);
		for (size_t i = 0; i < json_object_array_length(reports); i++)
			compare_volume(d, name_of(d, i), json_object_array_get_idx(reports, i),
				       get_text(mount, "volume"),
				       get_number(json_object_array_get_idx(reports, d->self),
						  "nfs"));
		json_object_put(reports);
	}
	if (fd >= 0)
		close(fd);
	free(path);
}

static void check_node(struct doctor *d)
{
	json_object *mount, *mounts = json_object_object_get(d->status, "mounts");

	if (!json_object_array_length(d->nodes)) {
		add_problem(d, "config", NULL, format("this node is not configured"),
			    "Run 'coopctl apply /etc/coopfs/coopfs.conf', or 'systemctl start coopfs'.");
		return;
	}
	if (strcmp(get_text(d->status, "duty"), "serving") != 0) {
		add_problem(d, "drained", NULL,
			    format("this node is %s", get_text(d->status, "duty")),
			    "Run 'coopctl resume' once the maintenance is over.");
		return;
	}
	while (d->self + 1 < json_object_array_length(d->nodes) &&
	       strcmp(name_of(d, d->self), get_text(d->status, "node")) != 0)
		d->self++;
	if (!json_object_array_length(mounts))
		add_problem(d, "mount", NULL, format("nothing is mounted through coopfs"),
			    "Run 'mount -t coopfs SERVER:/EXPORT DIR'.");
	check_peers(d);
	check_releases(d);
	for_each_item(mount, mounts)
		check_mount(d, mount);
	if (get_number(d->status, "protocol") > 1)
		check_symptoms(d);
}

static void examine(struct doctor *d)
{
	for (int tries = 1;; tries++) {
		uint64_t before = regroupings();

		d->status = full_status();
		d->nodes = kernel_peers();
		check_node(d);
		if (regroupings() == before)
			return;
		if (tries == TRIES_MAX)
			break;
		json_object_put(d->status);
		json_object_put(d->nodes);
		json_object_put(d->problems);
		*d = (struct doctor){ .problems = new_array() };
	}
	add_problem(d, "members", NULL,
		    format("nodes keep joining or leaving, so the findings may name the wrong ones"),
		    "Run this again when the cluster has settled.");
}

/* A suspicion is no problem in itself, because it soon ends in one way or the other. */
static json_object *suspects(json_object *nodes)
{
	json_object *peer, *names = new_array();

	for_each_item(peer, nodes)
		if (!strcmp(get_text(peer, "liveness"), "suspected"))
			push(names, new_text(get_text(peer, "name")));
	return names;
}

static void print_findings(json_object *result)
{
	json_object *problem, *name;

	for_each_item(problem, json_object_object_get(result, "problems")) {
		json_object *nodes = json_object_object_get(problem, "nodes");
		size_t count = json_object_array_length(nodes);

		for (size_t i = 0; i < MIN(count, NODES_SHOWN); i++)
			printf("%s%s", i ? ", " : "",
			       json_object_get_string(json_object_array_get_idx(nodes, i)));
		if (count > NODES_SHOWN)
			printf(" and %zu more", count - NODES_SHOWN);
		printf("%s%s\n    %s\n", count ? ": " : "", get_text(problem, "problem"),
		       get_text(problem, "fix"));
	}
	for_each_item(name, json_object_object_get(result, "suspected"))
		printf("%s is suspected of being dead, because some node has had no response from it.\n",
		       json_object_get_string(name));
	if (get_number(result, "joined"))
		printf("%s of the nodes have joined without being listed; 'coopctl peers' names them.\n",
		       get_text(result, "joined"));
	if (get_number(result, "ok"))
		printf("Nothing is wrong: all %s nodes agree on the key%s and the volumes.\n",
		       get_text(result, "nodes"),
		       get_number(result, "joined") ? "" : ", the topology");
}

void cmd_doctor(char **args)
{
	struct doctor d = { .problems = new_array() };
	json_object *result = new_object();

	kernel_need_root();
	if (kernel_has_module()) {
		examine(&d);
	} else {
		d.nodes = new_array();
		add_problem(&d, "module", NULL, format("the coopfs module is not loaded"),
			    "Run 'systemctl start coopfs'. If that fails, try 'modprobe coopfs' and 'dkms status'.");
	}
	check_fallbacks(&d);
	check_fstab(&d);
	if (json_object_array_length(d.problems))
		exit_status = EXIT_FAILURE;
	put(result, "ok", json_object_new_boolean(!exit_status));
	put(result, "nodes", new_number(json_object_array_length(d.nodes)));
	put(result, "joined",
	    new_number(get_number(json_object_object_get(d.status, "members"), "joined")));
	put(result, "suspected", suspects(d.nodes));
	put(result, "problems", d.problems);
	output(result, print_findings);
	json_object_put(d.status);
	json_object_put(d.nodes);
}
