import { createHash } from "node:crypto"
import type * as Effect from "effect/Effect"
import { command, type Redis, type RedisError } from "./connection.ts"
import { ENTRY_LUA } from "./entry.ts"
import { type QueueKeys, type QueueRef, queueKeys } from "./keys.ts"

/** The version of all that we keep under `millrace:`, held in each queue's `meta`. Scripts refuse any other. */
const FORMAT = 1

const KEY_TYPES: { readonly [Name in keyof QueueKeys]: string } = {
  queue: "list",
  errors: "list",
  meta: "hash",
  leases: "zset",
  claims: "hash",
  records: "hash",
  holders: "hash",
  delayed: "zset",
  lines: "zset",
  heads: "zset",
  workers: "hash",
  reasons: "hash",
  cron: "hash",
  received: "zset",
  scheduled: "zset"
}

// Object.keys forgets that KEY_TYPES has exactly these keys.
const KEY_NAMES = Object.keys(KEY_TYPES) as ReadonlyArray<keyof QueueKeys>

const PRELUDE = `
local ${KEY_NAMES.join(", ")} = unpack(KEYS, 1, ${KEY_NAMES.length})
local types = { ${KEY_NAMES.map((name) => `[${name}] = "${KEY_TYPES[name]}"`).join(", ")} }

-- The last three arguments are a stream's group and field, which are nil for a list, and a list's "lpush" or "rpush".
local pushed_by = table.remove(ARGV)
local field = table.remove(ARGV)
local group = table.remove(ARGV)
if group == "" then group, field = nil, nil else types[queue] = "stream" end

local function refuse(message)
  error({ bad_key = message })
end

-- Lua does not roll back, so a script names every key that it will write before it writes any.
local function expect(...)
  for _, key in ipairs({ ... }) do
    local found, wanted = redis.call("TYPE", key).ok, types[key] or "list"
    if found ~= "none" and found ~= wanted then
      refuse('the Redis key "' .. key .. '" holds a ' .. found .. ", not a " .. wanted .. ". Rename or delete that key")
    end
  end
end

local format
local function expect_format()
  expect(meta)
  format = redis.call("HGET", meta, "format")
  if format and format ~= "${FORMAT}" then
    refuse('the Redis key "' .. meta .. '" is in format ' .. format .. ", and we know ${FORMAT}. Upgrade Millrace")
  end
end

local function open()
  expect_format()
  -- Most queues have none of the last three, and a quiet one has none at all.
  if redis.call("EXISTS", leases, claims, records, holders) > 0 then expect(leases, claims, records, holders) end
  if redis.call("EXISTS", delayed, lines, heads) > 0 then expect(delayed, lines, heads) end
end

local function total(name) return tonumber(redis.call("HGET", meta, name) or 0) end

local function first_score(key) return tonumber(redis.call("ZRANGE", key, 0, 0, "WITHSCORES")[2] or math.huge) end

-- The records that have left a claim without an outcome, and will come again.
local function count_set_aside() return redis.call("ZCARD", delayed) + redis.call("ZCARD", lines) end

-- A full Redis refuses a script only if its first write needs memory. Draining is what frees memory, so we begin
-- with a write that needs none. A replica refuses it, so no answer ever comes from a stale copy.
local function begin_writing()
  redis.call("HDEL", meta, "")
  if not format then redis.call("HSET", meta, "format", "${FORMAT}") end
end

local function open_for_writing()
  open()
  begin_writing()
end

local clock = redis.call("TIME")
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
`

// Redis versions differ in how they word an error that escapes a script, so ours are turned into replies here.
const wrap = (body: string): string => `${PRELUDE}
local ok, result = pcall(function()
${body}
end)
if ok then return result end
if type(result) ~= "table" then return redis.error_reply(result) end
return redis.error_reply(result.err or "BADKEY " .. result.bad_key)
`

const knownKeys = new WeakMap<QueueRef, { readonly onCluster: boolean; readonly keys: ReadonlyArray<string> }>()

/** In the order of `KEY_NAMES`. */
const keysOf = (queue: QueueRef, onCluster: boolean): ReadonlyArray<string> => {
  const known = knownKeys.get(queue)
  if (known?.onCluster === onCluster) return known.keys
  const byName = queueKeys(queue, onCluster)
  const keys = KEY_NAMES.map((name) => byName[name])
  knownKeys.set(queue, { onCluster, keys })
  return keys
}

type Argument = string | number | Buffer

/** Runs on one queue's keys. `moreKeys` follow them, and `more_keys` in Lua is the number before the first. */
export type Script<Reply> = (
  redis: Redis,
  queue: QueueRef,
  args: ReadonlyArray<Argument>,
  moreKeys?: ReadonlyArray<string>
) => Effect.Effect<Reply, RedisError>

/** A Lua script that sees a queue's keys by name, `now` in milliseconds, and `ENTRY_LUA`. It replies with Buffers. */
export const script = <Reply>(body: string): Script<Reply> => {
  const lua = wrap(`local more_keys = ${KEY_NAMES.length}\n${ENTRY_LUA}${body}`)
  const sha = createHash("sha1").update(lua).digest("hex")
  return (redis, queue, args, moreKeys = []) =>
    command(redis, () => {
      const stream = queue.source === "stream" ? [queue.group ?? "", queue.field ?? ""] : ["", ""]
      const rest = [
        KEY_NAMES.length + moreKeys.length,
        ...keysOf(queue, redis.isCluster),
        ...moreKeys,
        ...args,
        ...stream,
        queue.pushedBy ?? "lpush"
      ]
      const reply = redis.callBuffer("evalsha", [sha, ...rest]).catch((error: Error) => {
        if (!error.message.startsWith("NOSCRIPT")) throw error
        return redis.callBuffer("eval", [lua, ...rest])
      })
      // The reply's shape is stated beside the Lua that makes it.
      return reply as Promise<Reply>
    })
}
