import { once } from "node:events"
import { createServer } from "node:net"
import { expect, onTestFinished, test } from "vitest"
import { matchesHash, parsePasswordHash } from "../../src/config/password-hash.ts"
import { millrace, project } from "../support/cli.ts"
import { until } from "../support/wait.ts"
import { itemsHandler } from "../support/workers.ts"
import { client, serve } from "./http-client.ts"

test("the console starts with both servers down, signs in by its link, and stops on SIGTERM", async () => {
  const down = createServer((socket) => socket.destroy()).listen(0, "127.0.0.1")
  onTestFinished(() => void down.close())
  await once(down, "listening")
  const server = `{ host = "127.0.0.1", port = ${down.address().port}, password = "x" }`
  const toml = `redis = ${server}\npostgresql = ${server}\nqueues.q.handler = "./handler.mjs"`
  const cwd = project({ "millrace.toml": toml, "handler.mjs": itemsHandler() })
  const command = millrace(["console", "--port", "0"], { cwd })
  const [, url, link] = await until(() => /(http:\S+)(\/sign-in\S+)\n/.exec(command.stdout()))
  const { ask } = client(url)
  expect((await ask(link)).status).toBe(303)
  expect((await ask("/")).body).toMatch(/Sign out.*Redis/s)
  command.kill()
  expect(await command.exited).toEqual({ code: 0, signal: null })
  expect(command.output()).toMatch(/Stopped\n$/)
})

test("a port that is taken is named, with the fix", async () => {
  const { port } = new URL((await serve()).url)
  await expect(serve("", {}, {}, Number(port))).rejects.toThrow(`port ${port}: the port is in use. Stop what holds it`)
})

test("hash-password reads a line as an editor saves it", async () => {
  const command = millrace(["hash-password"], { cwd: project(), input: "\ufeff sésame \r\n" })
  expect((await command.exited).code).toBe(0)
  expect(await matchesHash(" sésame ", parsePasswordHash(command.stdout().trim()))).toBe(true)
})
