/* SPDX-License-Identifier: GPL-2.0 */
/*
 * One run of the simulator, which plays a script on a cluster one access at a time. A node's local
 * behaviour is the same in every run, and a struct strategy decides how nodes deal with each other.
 */
#ifndef COOPSIM_SIM_H
#define COOPSIM_SIM_H

#include "core/signpost.h"
#include "edges.h"
#include "memory.h"
#include "traffic.h"

struct sim;

struct strategy {
	/*
	 * Fetch pages for a node and return their source. whole is set if the node makes a copy.
	 * If it is not, the strategy may fetch nothing and return COOP_COPY to demand one.
	 */
	u16 (*fetch)(struct sim *sim, u16 node, struct block *block, u64 pages, bool whole);
	/* Update or drop the other nodes' copies after a write has reached the server. */
	void (*commit)(struct sim *sim, const struct access *write);
	/* Called before each access. May be NULL. */
	void (*use)(struct sim *sim, const struct access *access);
	/* Drop a victim. If this is NULL, victims are dropped without any message. */
	void (*evict)(struct sim *sim, struct copy *victim);
};

extern const struct strategy access_trees, fixed_home, no_cooperation;

struct sim_stats {
	u64 read;		/* bytes that programs asked for */
	u64 fetched;		/* bytes that nodes fetched to serve those reads */
	u64 server_read;
	u64 server_written;
	u64 fetches;
	u64 fetch_calls;	/* round trips that readers waited for */
	u64 stale;		/* signposts that led nowhere */
	u64 moves;		/* times that a group moved to another host */
	u64 rescues;
	u64 updates;		/* times that a commit updated a node's copies */
	u32 chain;		/* the most transfers that any copy went through */
};

struct sim {
	const struct strategy *strategy;
	const struct cluster *cluster;
	const struct coop_tree *tree;
	u16 copy_cost;
	struct memory *memory;	/* for each node */
	GHashTable *blocks;
	GHashTable *signposts;	/* by block and then by group; see walk.c */
	GHashTable *subscribers;	/* by file and then by vertex; see notice.c */
	u32 ticket;
	struct traffic traffic;
	struct edges edges;
	struct sim_stats stats;
};

/* memory is the number of bytes that each node may cache, or 0 for no limit. */
void sim_init(struct sim *sim, const struct strategy *strategy, const struct cluster *cluster,
	      u64 memory, u32 seed);
void sim_play(struct sim *sim, const struct script *script);
void sim_free(struct sim *sim);

/* The remaining functions are for the strategies to call. */
struct coop_rules sim_rules(const struct sim *sim, const struct block *block);
/* Count the traffic of one request for pages to a peer or the server, and of the reply. */
void sim_transfer(struct sim *sim, u16 node, u16 source, const struct block *block, u64 pages);
/* Add pages that came from source to a node's cache. */
void sim_keep(struct sim *sim, u16 node, u16 source, struct block *block, u64 pages);
/* Evict until the node is within its limit. */
void sim_trim(struct sim *sim, u16 node);

/* Call visit for each copy that other nodes have of the written blocks. visit may free the copy. */
typedef void outdated_fn(struct sim *sim, struct copy *copy, u64 pages, void *context);
void sim_outdate(struct sim *sim, const struct access *write, outdated_fn *visit, void *context);

#endif
