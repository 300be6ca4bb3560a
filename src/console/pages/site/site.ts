import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { BoundHandler } from "../../../batch/bound-handler.ts"
import type { Config } from "../../../config/config.ts"
import type { Shared } from "../../../handler/handler.ts"
import type { LoadedHandler } from "../../../handler/load/all.ts"
import type { Redis } from "../../../redis/connection.ts"
import type { Page } from "../../core/page.ts"
import { PageError } from "../../core/reply.ts"
import type { CurrentVisit } from "../../core/request.ts"
import type { DataModel } from "./model.ts"

export interface SiteQueue extends LoadedHandler {
  /** Builds the handler's `layer` on first use, and again after a failure. */
  readonly bound: Effect.Effect<BoundHandler, PageError>
  /** The handler's own pages. */
  readonly pages: ReadonlyArray<Page<unknown>>
}

/** All that the console shows. */
export class Site extends Context.Tag("millrace/console/Site")<
  Site,
  {
    readonly config: Config
    /** Dials on first use, and redials for ever. */
    readonly redis: Redis
    readonly queues: ReadonlyArray<SiteQueue>
    readonly models: ReadonlyArray<DataModel>
  }
>() {}

/** One of the console's own pages. */
export type BuiltInPage = Page<Site | CurrentVisit | Shared>

export const findQueue = (name: string): Effect.Effect<SiteQueue, PageError, Site> =>
  Effect.flatMap(Site, ({ queues }) => {
    const found = queues.find(({ queue }) => queue.name === name)
    return found ? Effect.succeed(found) : new PageError({ status: 404, message: `No queue is called "${name}".` })
  })
