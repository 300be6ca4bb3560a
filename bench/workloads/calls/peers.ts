import * as Schema from "effect/Schema"
import { prepared } from "../../peers/sql.ts"
import type { Job } from "../../peers/work.ts"
import { ask } from "./client.ts"
import { Question } from "./schema.ts"

const decodeJob = Schema.decodeUnknownSync(Question)
const insert = prepared("INSERT INTO answers (seq, answer) VALUES ($1, $2)")

export const job: Job = async (pool, data) => {
  const question = decodeJob(data)
  await insert(pool, question.seq, await ask(question))
}
