import * as Effect from "effect/Effect"
import { expect, test } from "vitest"
import { redirect } from "../../src/console/core/reply.ts"
import { fieldsOf } from "../support/html.ts"
import { client, serve, signedIn } from "./http-client.ts"

const typed = { _once: "page", note: 'two\r\nlines, "<b>" & é' }
const heldBy = (body: string) => Object.fromEntries(new URLSearchParams(fieldsOf(body)))

test("a form whose session has ended is kept through a wrong password, and sent only when its user says so", async () => {
  const { url, time, post, ask, signIn, _csrf, visits } = await signedIn({}, "session_seconds = 60")
  time.nowMs += 60_000
  const turnedAway = await post("/notes/1?tab=a", { _csrf, ...typed })
  expect(turnedAway).toMatchObject({ status: 401, body: expect.stringContaining("What you typed is kept") })
  const { next } = heldBy((await post("/sign-in", { ...heldBy(turnedAway.body), user: "admin", password: "x" })).body)
  const stranger = client(url)
  await stranger.signIn()
  expect((await stranger.ask(next)).status).toBe(404)

  const offer = await ask((await signIn("admin", "hunter2", next)).headers.location)
  expect(offer.body).toContain('action="/notes/1?tab=a"')
  expect(visits.filter((it) => it.method === "POST")).toEqual([])
  expect((await post("/notes/1?tab=a", heldBy(offer.body))).status).toBe(200)
  expect(Object.fromEntries(visits.at(-1).body)).toMatchObject(typed)
})

test("the one-time link leads to the form that waits, once", async () => {
  const printed = []
  const { url, signInLink } = await serve("", {}, { printLink: (link) => Effect.sync(() => printed.push(link)) })
  const { post, ask, signIn, tokenOf } = client(url)
  await post("/notes/1", { _csrf: "from before the restart", ...typed })
  const offer = await ask((await ask(signInLink.slice(url.length))).headers.location)
  expect(heldBy(offer.body)).toMatchObject(typed)
  await post("/sign-out", { _csrf: await tokenOf("/") })
  await signIn()
  expect((await ask(printed[0].slice(url.length))).headers.location).toBe("/")
})

test("a form from before the last sign-in is offered again, but not another site's, and never to another host", async () => {
  const { url, ask, post, visits } = await signedIn()
  const body = String(new URLSearchParams({ _csrf: "old", ...typed }))
  const offer = await ask("//a.example/x", { body, headers: { origin: url } })
  expect(offer).toMatchObject({ status: 403, body: expect.stringContaining('action="/a.example/x"') })
  expect(visits.filter((it) => it.method === "POST")).toEqual([])
  expect((await post("/x", heldBy(offer.body))).status).toBe(200)
  for (const origin of ["http://a.example", "null"]) {
    expect((await ask("/x", { body, headers: { origin } })).body).not.toContain("Send it again")
    expect((await client(url).ask("/x", { body, headers: { origin } })).body).not.toContain("is kept")
  }
})

test("the message of a second click takes the place of the first's", async () => {
  const { ask } = await signedIn({ "/say": ({ query }) => redirect("/", { message: query.get("text") }) })
  for (const text of ["Other.", "Saved.", "Saved.+Twice."]) await ask(`/say?text=${text}`)
  expect((await ask("/")).body).toContain("[Other.][Saved. Twice.]")
})

test("only the script of a handler's page may post one form many times", async () => {
  const { ask, _csrf, visits } = await signedIn()
  const counts = async (path: string, dest: string) => {
    await ask(path, { body: `_csrf=${_csrf}&_once=page`, headers: { "sec-fetch-dest": dest } })
    return visits.at(-1).body.has("_once")
  }
  expect([await counts("/pages/q/x", "empty"), await counts("/pages/q/x", "document")]).toEqual([false, true])
  expect(await counts("/data/notes/new", "empty")).toBe(true)
})
