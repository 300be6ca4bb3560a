// Checked by the project's `tsc`, and never run. Each refused form stands beside the right one that it differs from.
import { integer, pgTable, pgView, serial, text } from "drizzle-orm/pg-core"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { Handler, retryable, Tx } from "millrace"
import { Admin, CurrentUser, Form, html, Page, Reply, Slug, Vocabulary } from "millrace/console"
import { testPage } from "millrace/testing"

/** Unlike assignability, this tells `any` and `never` from the type that is wanted. */
type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false
declare const typeOf: <A>(value: A) => { is: <B>(proof: Same<A, B>) => true }

const notes = pgTable("notes", { id: serial().primaryKey(), body: text().notNull(), topicId: integer() })
const noteTags = pgTable("note_tags", { noteId: integer().notNull(), tag: text().notNull() })
const recent = pgView("recent", { id: integer() }).existing()

class Topics extends Context.Tag("Topics")<Topics, ReadonlyArray<string>>() {}
const layer = Layer.succeed(Topics, ["news"])
const process = () => Effect.void
const done = Effect.succeed(Reply.json(null))

// Path parameters
Page.get("/notes/:id/by/:author/:key", { params: { id: Schema.NumberFromString, key: Slug } }, ({ params }) => {
  typeOf(params).is<{ readonly id: number; readonly author: string; readonly key: string }>(true)
  return done
})
Page.post("/notes/:id", ({ params }) => {
  typeOf(params).is<{ readonly id: string }>(true)
  return done
})
// @ts-expect-error: no such parameter in the path
Page.get("/notes/:id", ({ params }) => Effect.succeed(Reply.json(params.di)))
// @ts-expect-error: a schema for no parameter
Page.get("/notes/:id", { params: { di: Schema.NumberFromString } }, () => done)
// @ts-expect-error: a schema for no parameter, beside a right one
Page.get("/notes/:id", { params: { id: Schema.NumberFromString, di: Slug } }, () => done)
// @ts-expect-error: a parameter arrives as text
Page.get("/notes/:id", { params: { id: Schema.Number } }, () => done)
// @ts-expect-error: a path starts with a slash
Page.get("notes", () => done)

// Replies
Page.get("/", () => Effect.succeed(Reply.page("Notes", html`<p>${1}${["a", null]}</p>`)))
// @ts-expect-error: HTML alone is no reply
Page.get("/", () => Effect.succeed(html`<p></p>`))
// @ts-expect-error: an object is not content
html`<p>${{ markup: "<b>" }}</p>`

// Lazy values
const Initial = Page.lazy(Effect.map(CurrentUser, ({ name, groups }) => ({ letter: name.slice(0, 1), groups })))
Page.get("/", () =>
  Effect.map(Initial, (it) => Reply.json(typeOf(it).is<{ letter: string; groups: ReadonlyArray<string> }>(true)))
)
// @ts-expect-error: a record has no signed-in user
Handler.make({ process: () => CurrentUser })

// The services of pages
const writing = Page.post("/", () => Effect.zipRight(retryable(Tx.add(notes, { body: "" })), done))
Handler.make({ process, admin: Admin.make({ pages: [writing] }) })
const unwrapped = Page.post("/", () => Effect.zipRight(Tx.add(notes, { body: "" }), done))
// @ts-expect-error: a page has no transaction outside `retryable`
Handler.make({ process, admin: Admin.make({ pages: [unwrapped] }) })

const topical = Admin.make({ pages: [writing, Page.get("/", () => Effect.map(Topics, Reply.json))] })
const handler = Handler.make({ models: { notes }, process, layer, admin: topical })
Handler.make({ process, layer, admin: async () => ({ default: topical }) })
// @ts-expect-error: no layer gives Topics
Handler.make({ process, admin: topical })
// @ts-expect-error: this layer does not give Topics
Handler.make({ process, layer: Layer.empty, admin: topical })
// @ts-expect-error: no layer gives Topics to a module that is loaded late
Handler.make({ process, admin: async () => ({ default: topical }) })

const LazyTopics = Page.lazy(Topics)
const lazily = Admin.make({ pages: [Page.get("/", () => Effect.map(LazyTopics, Reply.json))] })
Handler.make({ process, layer, admin: lazily })
// @ts-expect-error: no layer gives Topics to the lazy value
Handler.make({ process, admin: lazily })

// The services of forms
const vocabulary = Vocabulary.query(() => Topics)
const picking = Admin.make({ models: [Admin.model(notes, { includes: [Form.pickOne("body", { vocabulary })] })] })
Handler.make({ process, layer, admin: picking })
// @ts-expect-error: no layer gives Topics to the vocabulary
Handler.make({ process, admin: picking })

const saving = Admin.make({ models: [Admin.model(notes, { onSave: () => Topics })] })
Handler.make({ process, layer, admin: saving })
// @ts-expect-error: no layer gives Topics to `onSave`
Handler.make({ process, admin: saving })

const form = Form.make(notes, { includes: [Form.pickOne("body", { vocabulary })] })
const showing = Admin.make({
  pages: [Page.get("/", () => Effect.map(Form.render(form), (it) => Reply.page("Add", it)))]
})
Handler.make({ process, layer, admin: showing })
// @ts-expect-error: no layer gives Topics to the page's form
Handler.make({ process, admin: showing })

// Columns
Admin.model(notes, {
  columns: ["id", "body"],
  includes: ["body", Form.pickOne("topicId"), Form.pickMany("tags", { through: noteTags }), Form.extra("why")],
  onSave: ({ row }) => Effect.succeed(typeOf(row).is<{ id: number; body: string; topicId: number | null }>(true))
})
// @ts-expect-error: no such column
Admin.model(notes, { columns: ["bdoy"] })
// @ts-expect-error: no such column
Admin.model(notes, { includes: ["bdoy"] })
// @ts-expect-error: no such column to pick for
Admin.model(notes, { includes: [Form.pickOne("topic")] })
// @ts-expect-error: no such array column
Admin.model(notes, { includes: [Form.pickMany("tags", { vocabulary: Vocabulary.of(["a"]) })] })
Admin.model(notes, { includes: [{ name: "body", label: "Text" }] })
// @ts-expect-error: no such column to change
Admin.model(notes, { includes: [{ name: "bdoy", label: "Text" }] })
// @ts-expect-error: no such column
Form.make(notes, { includes: ["bdoy"] })
Form.render(form, { id: 7 })
// @ts-expect-error: the wrong type for the key
Form.render(form, { id: "7" })
Admin.model(recent, { label: "Recent", columns: ["id"] })
// @ts-expect-error: a view has no form
Admin.model(recent, { includes: ["id"] })

// testPage
testPage(handler, "/", { layer }).then(({ rows }) => typeOf(rows.notes[0]?.body).is<string | undefined>(true))
// @ts-expect-error: the stand-in does not give Topics
testPage(handler, "/", { layer: Layer.empty })
