import { FastCheck as fc } from "effect"
import pg from "pg"
import { expect, onTestFinished, test, vi } from "vitest"
import { formatCopy, formatValues } from "../../src/model/format.ts"
import { Connection } from "../../src/postgres/connection.ts"
import { Message } from "../../src/postgres/message.ts"
import { testDatabase } from "../support/servers.ts"

test("any text arrives exactly, by COPY and by VALUES", async () => {
  const db = await testDatabase("CREATE TABLE t (id serial, a text, b text)")
  const pool = new pg.Pool({ ...db.config, options: "-c standard_conforming_strings=off" })
  const connection = new Connection(await pool.connect())
  onTestFinished(() => connection.release().then(() => pool.end()))
  const piece = fc.constantFrom("\\", "\\N", "\\.", "\t", "\r", "\n", "'", '"', "$&", "$1", "é", "😀", "NULL", " ")
  const cell = fc.option(fc.array(piece, { maxLength: 4 }).map((pieces) => pieces.join("")))
  await fc.assert(
    fc.asyncProperty(fc.array(fc.tuple(cell, cell), { minLength: 1 }), async (rows) => {
      await connection.query("DELETE FROM t")
      await connection.execute(new Message({ text: "COPY t (a, b) FROM STDIN", data: formatCopy(rows, [0, 1]) }))
      await connection.query(`INSERT INTO t (a, b) VALUES ${formatValues(rows)}`)
      const read = await connection.query({ text: "SELECT a, b FROM t ORDER BY id", rowMode: "array" })
      expect(read.rows).toEqual([...rows, ...rows])
    }),
    { seed: 1, numRuns: 100 }
  )
})

test("COPY's data goes in several messages, even where one ends inside a character", async () => {
  const db = await testDatabase("CREATE TABLE t (a text)")
  const pool = new pg.Pool(db.config)
  const client = await pool.connect()
  const connection = new Connection(client)
  onTestFinished(() => connection.release().then(() => pool.end()))
  const messages = vi.spyOn(client.connection, "sendCopyFromChunk")
  await connection.execute(new Message({ text: "COPY t FROM STDIN", data: formatCopy([["€".repeat(6_000_000)]], [0]) }))
  expect(messages).toHaveBeenCalledTimes(2)
  expect(await db.query("SELECT a = repeat('€', 6000000) AS same FROM t")).toEqual([{ same: true }])
})
