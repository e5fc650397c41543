/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A node is coopfs's state in one network namespace: its view of the cluster, its volumes, and the
 * tables that it keeps for its peers. This header also declares the module's workqueues.
 */
#ifndef COOP_CLUSTER_NODE_H
#define COOP_CLUSTER_NODE_H

#include <linux/hashtable.h>
#include <linux/mutex.h>
#include <linux/percpu.h>
#include <linux/rhashtable-types.h>
#include <linux/shrinker.h>
#include <net/netns/generic.h>

#include "cluster/jobs.h"
#include "cluster/pace.h"
#include "cluster/stats.h"
#include "core/tree.h"
#include "net/conn.h"

/*
 * NFS cannot prove that no other client wrote during a commit, so pages that were kept across one
 * are fetched again after this long. Together with the longest lease, 20 s, that makes a minute.
 */
#define COOP_RELABEL_TIME (40 * HZ)

/**
 * struct coop_tuning - the settings that have defaults even before the node is configured
 * @copy_cost: the counters' D for a whole block; see core/counters.h
 * @pin_file: the bytes that one quasi open may pin
 * @pin_total: the bytes that all quasi opens together may pin
 * @memory: the bytes that the node may cache, or U64_MAX for no limit
 * @eviction: the rule that picks the blocks to evict
 * @serve_rate: the bytes a second that the node may send to peers, or 0 for no limit
 * @memory_auto: there is no limit, but the node evicts when its machine is short of memory
 * @checksums: the node sends, verifies and keeps checksums
 */
struct coop_tuning {
	u16 copy_cost;
	u64 pin_file;
	u64 pin_total;
	u64 memory;
	enum coopfs_eviction eviction;
	u64 serve_rate;
	bool memory_auto;
	bool checksums;
};

#define COOP_DEFAULT_TUNING ((struct coop_tuning){					\
	COOPFS_COST_DEFAULT, COOPFS_PIN_FILE_DEFAULT, COOPFS_PIN_TOTAL_DEFAULT,		\
	U64_MAX, COOPFS_RANDOM })

/**
 * struct coop_servers - a node's state for agreeing on the names of NFS servers; see naming/
 * @lock: guards every field but @wait, and the scheduling of the volumes' naming rounds
 * @list: the server addresses that peers have registered here, in order of arrival
 * @nr: the length of @list
 * @unnamed: the number of volumes whose first naming round is under way
 * @wait_until: the time after which nobody waits for those first rounds any more
 * @wait: woken when a round ends
 */
struct coop_servers {
	spinlock_t lock;	/* see above */
	struct list_head list;
	unsigned int nr;
	unsigned int unnamed;
	unsigned long wait_until;
	wait_queue_head_t wait;
};

/**
 * struct coop_troubles - what has gone wrong lately, for "coopctl doctor"
 * @lock: guards the other fields. It nests inside any other lock.
 * @lost: the bytes that the cluster has lost for lack of memory. They are the last copies that this
 *	node has evicted, and what it has read from the server while it left eviction to the kernel.
 * @server_ahead_ms: the last ctime from the server that lay in the future did so by this much
 * @ahead_period: coop_report_period() when that ctime arrived
 */
struct coop_troubles {
	spinlock_t lock;	/* see above */
	struct coop_recent lost;
	u64 server_ahead_ms;
	u64 ahead_period;
};

/**
 * struct coop_node - the state of one network namespace
 * @net: the namespace
 * @stats: the node's counters
 * @objects: the objects of the node's files by file id. A file has one for each mount.
 * @cache_only: the cache-only objects by file id; see inode/cache_only.h
 * @id: the hash of the node's name, or 0 before the node is configured
 * @lease: the view's lease, in jiffies
 * @timeout: the view's timeout, in jiffies
 * @tag: coop_tree_tag() of the view's tree
 * @server_cost: the cost of fetching a block from the server; see coop_fetch_cost()
 * @tuning: a copy of the view's tuning
 * @tree_since: the node may have missed commits before this time, so it cannot rule them out
 * @regrouped: when a member last joined or was forgotten, or changed its place in the tree
 * @clock_base: where the node's clock for shared answers starts; see home/share.h
 * @unsure_until: until this time, there may be subscribers that the node does not know of
 * @changed: when this node last changed any file
 * @rules_root_lock: guards @rules_root
 * @rules_root: the root directory of the task that last set rules. It is only ever compared, so it
 *	holds no references, which would keep a filesystem busy.
 * @generation: rises whenever the policy of any name may have changed; never 0
 * @pinned: the bytes that quasi opens have pinned
 * @inflow: the bytes that the node has fetched, from any source
 * @intake: the rate at which it last received whole blocks, in bytes a second, or 0
 * @peak_intake: the highest @intake so far
 * @fallback_reported: when each cause of a fall-back last raised an event
 * @troubles: what has gone wrong lately
 * @jobs: the accounts of the jobs that have opened files
 * @pacer: limits the rate at which the node serves data
 * @servers: the state for naming NFS servers
 * @drain_mutex: serialises draining and resuming. It is taken before @mutex.
 * @drain_state: whether the node is serving, draining or drained; written under @drain_mutex
 * @updates_lock: guards @updates
 * @updates: the new bytes of the commits that this node is passing down the tree
 * @waits_lock: guards @waits and its entries. It nests inside an object's lock.
 * @waits: the fetches and queries on which peers' requests have been parked
 * @mutex: serialises changes to the fields below, and to those from @id to @tuning
 * @view: the members and the settings that are in force, or NULL before the first apply
 * @endpoint: the node's end of the peer network; created by the first apply
 * @members: what the gossip says about the cluster; created by the first apply
 * @signposts: the signposts of the groups that this node hosts; created by the first apply
 * @watches: the subscriptions to the groups that this node hosts; created by the first apply
 * @memory: the accounting of cached blocks; created by the first mount
 * @answers: the cached answers to queries; created by the first apply or mount
 * @volumes: the volumes that are mounted in the namespace
 * @rules: the policy rules that were set at run time. They may be read under RCU.
 *
 * The fields from @id to @tuning are read without a lock. Those from @tree_since to
 * @fallback_reported have no lock at all.
 */
struct coop_node {
	struct net *net;
	struct coop_stats __percpu *stats;
	struct rhltable objects;
	struct rhltable cache_only;
	u64 id;
	unsigned long lease;
	unsigned long timeout;
	u32 tag;
	u32 server_cost;
	struct coop_tuning tuning;
	unsigned long tree_since;
	unsigned long regrouped;
	u64 clock_base;
	unsigned long unsure_until;
	unsigned long changed;
	spinlock_t rules_root_lock;	/* see above */
	struct path rules_root;
	atomic_long_t generation;
	atomic64_t pinned;
	atomic64_t inflow;
	u64 intake;
	u64 peak_intake;
	unsigned long fallback_reported[COOP_NR_FALLBACKS];
	struct coop_troubles troubles;
	struct coop_jobs jobs;
	struct coop_pacer pacer;
	struct coop_servers servers;
	struct mutex drain_mutex;	/* see above */
	enum coopfs_duty drain_state;
	spinlock_t updates_lock;	/* see above */
	struct list_head updates;
	spinlock_t waits_lock;		/* see above */
	DECLARE_HASHTABLE(waits, 8);

	struct mutex mutex;	/* see above */
	struct coop_view __rcu *view;
	struct coop_endpoint *endpoint;
	struct coop_members *members;
	struct coop_signposts *signposts;
	struct coop_watches *watches;
	struct coop_memory *memory;
	struct coop_answers *answers;
	struct list_head volumes;
	struct list_head rules;
};

typedef unsigned long coop_shrink_t(struct shrinker *shrinker, struct shrink_control *sc);

/* For work that may wait for the server. */
extern struct workqueue_struct *coop_server_wq;
/* For work that peers wait for, which must not queue behind work that waits for the server. */
extern struct workqueue_struct *coop_peer_wq;
/* For renewing the leases of mapped files, a limited number at a time. */
extern struct workqueue_struct *coop_lease_wq;
/* For evicting blocks and adding signposts to cached blocks. Both wait for peers. */
extern struct workqueue_struct *coop_evict_wq;
/* For rescuing peers' blocks. The peers' evictions wait for this work, so it has its own queue. */
extern struct workqueue_struct *coop_rescue_wq;
/* For asynchronous direct I/O, which waits for the work of the other queues. */
extern struct workqueue_struct *coop_direct_wq;

extern unsigned int coop_net_id;

static inline struct coop_node *coop_node(struct net *net)
{
	return net_generic(net, coop_net_id);
}

/* Register a shrinker whose callbacks get @data from coop_shrinker_data(). May return NULL. */
struct shrinker *coop_shrinker_create(const char *name, void *data, coop_shrink_t *count,
				      coop_shrink_t *scan);

u64 coop_percpu_sum(u64 __percpu *counter);
u64 coop_node_stat(struct coop_node *node, enum coop_stat stat);
void coop_node_histogram(struct coop_node *node, enum coop_latency kind,
			 struct coop_histogram *sum);
u64 coop_node_server_bytes(struct coop_node *node, unsigned int cause);
/* Count bytes for a @job, which may be NULL. The server's are counted by their @cause. */
void coop_count_from_server(struct coop_node *node, struct coop_job *job, enum coop_stat cause,
			    u64 bytes);
void coop_count_from_peer(struct coop_node *node, struct coop_job *job, u64 bytes);
/* These two feed struct coop_troubles. @ctime is one that the server has just given. */
void coop_note_lost(struct coop_node *node, u64 bytes);
void coop_note_ctime(struct coop_node *node, s64 ctime);
/* Count where a fetch or query went. A fall-back also raises an event, once a second at most. */
void coop_count_outcome(struct coop_node *node, enum coop_stat outcome);
/* Add the time since @began to a histogram, and return it in microseconds. */
u64 coop_count_latency(struct coop_node *node, enum coop_latency kind, ktime_t began);

static inline bool coop_node_drained(const struct coop_node *node)
{
	return READ_ONCE(node->drain_state) == COOPFS_DRAINED;
}

static inline unsigned long coop_lease_time(const struct coop_node *node)
{
	return READ_ONCE(node->lease);
}

static inline unsigned long coop_later(unsigned long a, unsigned long b)
{
	return time_after(a, b) ? a : b;
}

static inline unsigned long coop_earlier(unsigned long a, unsigned long b)
{
	return time_before(a, b) ? a : b;
}

/* The jiffies from now until @when, or 0 if @when is in the past. */
static inline unsigned long coop_until(unsigned long when)
{
	return max_t(long, when - jiffies, 0);
}

/* Returns a delay that ends before @when, although a timer may be late by an eighth. */
static inline unsigned long coop_just_before(unsigned long when)
{
	unsigned long left = coop_until(when);

	return left - left / 8;
}

/* Let no commit end for @time jiffies, because there may be subscribers unknown to this node. */
static inline void coop_hold_commits(struct coop_node *node, unsigned long time)
{
	WRITE_ONCE(node->unsure_until, coop_later(READ_ONCE(node->unsure_until), jiffies + time));
}

static inline void coop_count(struct coop_node *node, enum coop_stat stat, u64 n)
{
	this_cpu_add(node->stats->count[stat], n);
}

/* A short form of the tree's digest, for uses where a collision costs only time. Never 0. */
static inline u32 coop_tree_tag(const struct coop_tree *tree)
{
	return (u32)tree->digest | 1;
}

/* The hash that stands for the name of a node or a volume on the wire. */
u64 coop_name_id(const char *name);

#endif
