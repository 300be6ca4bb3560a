import * as Effect from "effect/Effect"
import type { Models } from "../handler/handler.ts"
import { checkNames } from "../handler/options.ts"
import { toPromise } from "./promise.ts"
import { makeThrowaway, type Throwaway } from "./throwaway.ts"

/** Where `makeTestDatabase` creates its database, and what it puts in it. */
export interface TestDatabaseOptions {
  /** The URL of a PostgreSQL on which to create the database. Default: a private server for this process. */
  readonly server?: string | undefined
  /** SQL that runs first, before any model is created: extensions, types or migrations. */
  readonly setup?: string | undefined
  /** Models to create now. `testHandler` adds those of its handler. */
  readonly models?: Models | undefined
}

/** A throwaway database that lasts over several runs. Pass it to `testHandler` as `database`. */
export interface TestDatabase {
  /** With the password. For `Database.layer`, or any other client. */
  readonly url: string
  /** Gives the rows of the last statement. Each call has a connection of its own. */
  readonly query: <Row = Record<string, unknown>>(sql: string, values?: ReadonlyArray<unknown>) => Promise<Array<Row>>
  readonly drop: () => Promise<void>
}

const throwaways = new WeakMap<TestDatabase, Throwaway>()

/** Creates a database that lasts until it is dropped, so that several runs can share it. */
export const makeTestDatabase = async (options: TestDatabaseOptions = {}): Promise<TestDatabase> => {
  checkNames("makeTestDatabase", options, ["server", "setup", "models"])
  const throwaway = await toPromise(
    Effect.tap(makeThrowaway(options.server, options.setup), (made) =>
      Effect.onError(made.createModels(options.models ?? {}), () => Effect.ignore(made.drop()))
    )
  )
  const database: TestDatabase = {
    url: throwaway.url,
    query: <Row>(text: string, values: ReadonlyArray<unknown> = []) =>
      // The caller vouches for the shape of the rows.
      toPromise(throwaway.query({ text, values: [...values] })) as Promise<Array<Row>>,
    drop: () => toPromise(throwaway.drop())
  }
  throwaways.set(database, throwaway)
  return database
}

export const throwawayOf = (database: TestDatabase): Throwaway => {
  const throwaway = throwaways.get(database)
  if (throwaway !== undefined) return throwaway
  throw new TypeError("`database` must come from `await makeTestDatabase()`. A URL goes in `server`")
}
