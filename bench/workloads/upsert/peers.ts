import * as Schema from "effect/Schema"
import { prepared } from "../../peers/sql.ts"
import type { Job } from "../../peers/work.ts"
import { Count } from "./schema.ts"

const decodeJob = Schema.decodeUnknownSync(Count)
const upsert = prepared(
  "INSERT INTO totals VALUES ($1, $2) ON CONFLICT (page) DO UPDATE SET views = totals.views + excluded.views"
)

export const job: Job = (pool, data) => {
  const { page, views } = decodeJob(data)
  return upsert(pool, page, views)
}
