// SPDX-License-Identifier: GPL-2.0
/*
 * Answering SURVEY, with which coopctl asks how much of a file this node caches and whether the
 * node shares the file's volume. A survey can also evict the file.
 */
#include "inode/blocks.h"
#include "inode/folio.h"
#include "inspect/inspect.h"
#include "nfs/mount.h"

/* The result includes pages that are still being fetched. */
static u64 bytes_held(struct coop_object *obj)
{
	return min_t(u64, coop_object_cached(obj), i_size_read(&obj->inode));
}

static u64 evict(struct coop_object *obj)
{
	u64 before = bytes_held(obj);

	if (coop_object_pinned(obj))
		return 0;
	coop_folios_evict_range(obj->inode.i_mapping, 0, ULONG_MAX, false);
	coop_blocks_recharge(obj);
	return before - min(before, bytes_held(obj));
}

static bool is_at(struct coop_object *obj, const struct coop_version *version)
{
	guard(spinlock)(&obj->lock);
	return coop_version_equal(&obj->state.version, version);
}

static void survey_file(struct rhltable *table, const struct coop_survey *survey,
			struct coop_survey_reply *reply)
{
	struct coop_version version = coop_version_from_wire(&survey->version);
	struct coop_object *objects[COOP_MOUNTS_MAX];
	unsigned int i, nr = coop_objects_find(table, &survey->file, objects);

	for (i = 0; i < nr; i++) {
		if (le32_to_cpu(survey->flags) & COOP_SURVEY_EVICT)
			le64_add_cpu(&reply->evicted, evict(objects[i]));
		le64_add_cpu(is_at(objects[i], &version) ? &reply->cached : &reply->outdated,
			     bytes_held(objects[i]));
	}
	coop_objects_put(objects, nr);
	/* Two mounts may hold the same bytes. */
	reply->cached = cpu_to_le64(min(le64_to_cpu(reply->cached), version.size));
}

static void survey_node(struct coop_node *node, u64 id, struct coop_survey_reply *reply)
{
	struct coop_volume *volume;
	struct coop_view *view;

	guard(mutex)(&node->mutex);
	view = coop_view_locked(node);
	reply->digest = cpu_to_le64(view ? coop_view_list_digest(view) : 0);
	reply->lease_ms = cpu_to_le32(view ? view->lease_ms : COOPFS_LEASE_DEFAULT_MS);
	list_for_each_entry(volume, &node->volumes, link) {
		if (volume->id == id || !reply->volume[0])
			strscpy_pad(reply->volume, volume->name, sizeof(reply->volume));
		if (volume->id == id && !coop_volume_unshared(volume, view))
			reply->nfs = cpu_to_le32(coop_lower_protocol(volume->lower->mnt_sb));
	}
}

void coop_survey(struct coop_node *node, const struct coop_survey *survey,
		 struct coop_survey_reply *reply)
{
	coop_naming_use_all(node);
	survey_file(&node->objects, survey, reply);
	survey_file(&node->cache_only, survey, reply);
	survey_node(node, le64_to_cpu(survey->volume), reply);
}

void coop_serve_survey(struct coop_request *request, struct coop_view *view)
{
	struct coop_survey survey = *(struct coop_survey *)coop_request_body(request);

	coop_survey(request->owner, &survey,
		    coop_body_init(&request->msg, struct coop_survey_reply));
	coop_reply(request, COOP_OK);
}
