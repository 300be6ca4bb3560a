import type { PgTable } from "drizzle-orm/pg-core"
import { type Admin, AdminTypeId, type Shared } from "../handler/handler.ts"
import { checkNames } from "../handler/options.ts"
import type { Page } from "./core/page.ts"
import { isRelation, type Relation } from "./core/relation.ts"
import type { CurrentVisit } from "./core/request.ts"
import { FORM_OPTIONS } from "./form/fields.ts"
import type { ModelOptions } from "./pages/site/model.ts"

/**
 * What `Admin.model` gives. `R` is the services that its forms need.
 * Its fields are Millrace's own, and may change.
 */
export interface Model<R = never> {
  readonly _tag: "Model"
  readonly relation: Relation
  readonly options: ModelOptions<R>
}

export interface Contents extends Admin<unknown> {
  readonly models: ReadonlyArray<Model<unknown>>
  readonly pages: ReadonlyArray<Page<unknown>>
}

type Needs<Item> = Item extends Model<infer R> ? R : Item extends Page<infer R> ? R : never

const LIST_OPTIONS = ["label", "group", "readOnly", "columns"] as const

/** Says how the console lists and edits one of the handler's models. Those left out get the defaults. */
export function model<T extends PgTable, R = never>(table: T, options?: ModelOptions<R, NoInfer<T>>): Model<NoInfer<R>>
export function model(
  view: Exclude<Relation, PgTable>,
  options?: Pick<ModelOptions, (typeof LIST_OPTIONS)[number]>
): Model
export function model(relation: Relation, options: ModelOptions<unknown> = {}): Model<unknown> {
  if (!isRelation(relation)) throw new TypeError("Admin.model needs a Drizzle table or view as its first argument")
  checkNames("Admin.model", options, [...LIST_OPTIONS, ...FORM_OPTIONS])
  return { _tag: "Model", relation, options }
}

/** A handler's `admin`. A service that its pages or forms need, and the handler's `layer` lacks, does not compile. */
export const make = <M extends Model<unknown> = never, P extends Page<unknown> = never>(options: {
  readonly models?: ReadonlyArray<M>
  readonly pages?: ReadonlyArray<P>
}): Admin<Exclude<Needs<M> | Needs<P>, Shared | CurrentVisit>> => {
  checkNames("Admin.make", options, ["models", "pages"])
  const { models = [], pages = [] } = options
  if (!Array.isArray(models) || models.some((it) => it?._tag !== "Model")) {
    throw new TypeError("`models` in Admin.make must be an array, such as [Admin.model(table, { label })]")
  }
  if (!Array.isArray(pages) || pages.some((it) => it?._tag !== "Page")) {
    throw new TypeError('`pages` in Admin.make must be an array, such as [Page.get("/report", answer)]')
  }
  const routes = pages.map(
    ({ method, pattern }) => `${method} ${pattern.replace(/\/:[^/]*/g, "/:").replace(/\/$/, "")}`
  )
  const hidden = pages.find((_, index) => routes.indexOf(routes[index] ?? "") < index)
  if (hidden !== undefined) {
    throw new TypeError(`The page ${hidden.method} ${hidden.pattern} has the path of an earlier one. Change either`)
  }
  const admin = { [AdminTypeId]: {}, models, pages }
  return admin
}
