import { Effect } from "effect"
import { Handler } from "millrace"
import { Admin, type User } from "millrace/console"
import { expect } from "vitest"
import { fieldsOf, testConsole, textOf } from "../support/console.ts"
import { elementsOf } from "../support/html.ts"
import { testDatabase, testRedis } from "../support/servers.ts"

type Page = { readonly body: string }
export type Changes = Record<string, string | ReadonlyArray<string>>

/** A console over these models, in a database of its own. `options` are made by `Admin.model`. */
export const openForms = async (ddl: string, models, options = [], more = {}) => {
  const [db, redis] = await Promise.all([testDatabase(ddl), testRedis()])
  const handler = Handler.make({ models, process: () => Effect.void, admin: Admin.make({ models: options }), ...more })
  const site = await testConsole({ db, redis, handlers: { q: handler } })

  /** Opens a form. Its `send` posts it with changes, and gives the answer, which can be sent in turn. */
  const open = async (address: string, user?: Partial<User>) => {
    const sendable = (page) =>
      Object.assign(page, {
        send: async (changes: Changes = {}) => sendable(await site.post(address, fieldsOf(page.body, changes), user))
      })
    const page = await site.get(address, user)
    expect(page.status, `GET ${address}`).toBe(200)
    return sendable(page)
  }
  const send = async (address: string, changes: Changes = {}, user?: Partial<User>) =>
    (await open(address, user)).send(changes)
  return {
    ...site,
    db,
    open,
    send,
    /** Like `send`, for a form that must be accepted. */
    save: async (address: string, changes: Changes = {}, user?: Partial<User>) => {
      const answer = await send(address, changes, user)
      expect(answer.status, answer.status === 303 ? "" : JSON.stringify([changes, errorsOf(answer), answer.text])).toBe(
        303
      )
      return answer
    },
    /** Like `send`, for a form that must be refused. Gives the errors. */
    refuse: async (address: string, changes: Changes = {}, user?: Partial<User>) => {
      const answer = await send(address, changes, user)
      expect(answer.status, JSON.stringify(changes)).toBe(422)
      return errorsOf(answer)
    },
    /** The first value of each row. */
    values: async (query: string) => (await db.query(query)).map((row) => Object.values(row)[0])
  }
}

/** The error under each field, by the field's name. */
export const errorsOf = ({ body }: Page): Record<string, string> =>
  Object.fromEntries(
    [...body.matchAll(/id="field-([\w-]*)-notes" class="notes"><p class="error">(.*?)<\/p>/gs)].map(([, id, error]) => [
      String(Buffer.from(id, "base64url")),
      textOf(error)
    ])
  )

/** What each field of the form is, in the page's order: "select", "textarea" "decimal" or an input's type. */
export const widgetsOf = ({ body }: Page): Record<string, string> =>
  Object.fromEntries(
    ["input", "select", "textarea"]
      .flatMap((tag) => elementsOf(body, tag).map(({ name, type = tag, inputmode }) => [name, inputmode ?? type]))
      .filter(([name, type]) => type !== "hidden" && !name.startsWith("_"))
      .sort(([a], [b]) => body.indexOf(` name="${a}"`) - body.indexOf(` name="${b}"`))
  )

/** The value and the label of each choice of a select, radio buttons or checkboxes. */
export const choicesOf = ({ body }: Page, name: string): Array<[string, string]> => {
  const select = new RegExp(`<select[^>]* name="${name}".*?</select>`, "s").exec(body)?.[0]
  if (select) return elementsOf(select, "option").map(({ value, text }) => [value, text])
  return (body.match(/<label><input.*?<\/label>/gs) ?? []).flatMap((label) =>
    elementsOf(label, "input")
      .filter((input) => input.name === name)
      .map(({ value }): [string, string] => [value, textOf(label)])
  )
}

export const labelsOf = (page: Page, name: string) => choicesOf(page, name).map(([, label]) => label)

/** What a field holds. */
export const heldBy = ({ body }: Page, name: string) => fieldsOf(body).getAll(name)
