export const isOutboxEmpty = async (db) =>
  (await db.query("SELECT FROM millrace.outbox UNION ALL SELECT FROM millrace.outbox_batches LIMIT 1")).length === 0
