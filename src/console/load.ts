import { is } from "drizzle-orm"
import { PgTable } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import { AdminTypeId } from "../handler/handler.ts"
import type { LoadedHandler } from "../handler/load/all.ts"
import { HandlerNotLoaded } from "../handler/load/load.ts"
import { describeError } from "../postgres/failure.ts"
import type { Contents } from "./admin.ts"
import type { Page } from "./core/page.ts"
import { isRelation, selectedBy } from "./core/relation.ts"
import { checkOptions } from "./form/fields.ts"
import { KnownModels } from "./form/sight.ts"
import { type DataModel, describeModel } from "./pages/site/model.ts"
import { Site } from "./pages/site/site.ts"

interface LoadedAdmin {
  readonly pages: ReadonlyArray<Page<unknown>>
  /** All of the handler's tables and views. */
  readonly models: ReadonlyArray<DataModel & { readonly configured: boolean }>
}

const isContents = (value: unknown): value is Contents => Predicate.hasProperty(value, AdminTypeId)

/** Tells a page's forms what the models hide. `testPage` has no site, so there the handler's own models count. */
const knowingModels = (page: Page<unknown>, own: ReadonlyArray<DataModel>): Page<unknown> => ({
  ...page,
  run: (params, base) =>
    Effect.flatMap(Effect.serviceOption(Site), (site) =>
      Effect.provideService(page.run(params, base), KnownModels, Option.getOrUndefined(site)?.models ?? own)
    )
})

/** Loads a handler's `admin`, and checks it against the handler's models. */
export const loadAdmin = ({ handler, queue, file }: LoadedHandler): Effect.Effect<LoadedAdmin, HandlerNotLoaded> =>
  Effect.tryPromise({
    try: async () => {
      const { admin = { [AdminTypeId]: {}, models: [], pages: [] } } = handler
      const loaded: unknown = Predicate.isFunction(admin) ? (await admin())?.default : admin
      if (!isContents(loaded)) throw new TypeError("the module's default export must be Admin.make({ models, pages })")
      const relations = Object.values(handler.models ?? {}).filter(isRelation)
      const configured = loaded.models.map(({ relation, options }) => describeModel(relation, options, queue.name))
      for (const model of configured) checkModel(model, relations, configured)
      const models = relations.map((relation) => {
        const model = configured.find((it) => it.relation === relation)
        return { ...(model ?? describeModel(relation, {}, queue.name)), configured: model !== undefined }
      })
      return { pages: loaded.pages.map((page) => knowingModels(page, models)), models }
    },
    catch: (cause) => {
      const message = `queue "${queue.name}": the \`admin\` of ${file} failed to load: ${describeError(cause)}`
      return new HandlerNotLoaded({ queue: queue.name, file, message, cause })
    }
  })

const checkModel = (model: DataModel, owned: ReadonlyArray<object>, configured: ReadonlyArray<DataModel>): void => {
  const { id, relation, options } = model
  if (!owned.includes(relation)) throw new TypeError(`"${id}" is not among the handler's \`models\`. Add it there`)
  if (configured.find((it) => it.id === id) !== model) throw new TypeError(`"${id}" has more than one Admin.model`)
  if (is(relation, PgTable)) checkOptions(relation, options, owned)
  const keys = Object.keys(selectedBy(relation))
  const unknown = options.columns?.find((key) => !keys.includes(key))
  if (unknown !== undefined) throw new TypeError(`"${id}" has no column \`${unknown}\`. It has: ${keys.join(", ")}`)
}

/** Each model once. Where handlers share one, the first with options for it decides, so that its `group` holds. */
export const mergeModels = (admins: ReadonlyArray<LoadedAdmin>): ReadonlyArray<DataModel> => {
  const all = admins.flatMap(({ models }) => models)
  const rank = (model: (typeof all)[number]): number => Number(model.configured) + Number(!!model.options.group)
  const best = new Map<string, (typeof all)[number]>()
  for (const model of all)
    if (rank(model) > rank(best.get(model.id) ?? model) || !best.has(model.id)) best.set(model.id, model)
  return [...best.values()]
}
