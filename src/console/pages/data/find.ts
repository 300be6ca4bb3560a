import * as Effect from "effect/Effect"
import { PageError } from "../../core/reply.ts"
import { CurrentUser, type CurrentVisit, isInGroup } from "../../core/request.ts"
import type { DataModel } from "../site/model.ts"
import { Site } from "../site/site.ts"

/** The model that an address names, if the user may see it. */
export const findModel = (id: string): Effect.Effect<DataModel, PageError, Site | CurrentVisit> =>
  Effect.gen(function* () {
    const model = (yield* Site).models.find((it) => it.id === id)
    if (model === undefined) return yield* new PageError({ status: 404, message: `No model is called "${id}".` })
    const { group } = model.options
    if (isInGroup(yield* CurrentUser, group)) return model
    return yield* new PageError({
      status: 403,
      message: `This model is for the group "${group}", which you are not in.`
    })
  })
