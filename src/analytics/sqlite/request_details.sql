-- More about a row of `requests`, whose rowid is `request`. `attempts` is JSON.
-- A table of its own, because Brolly 0.1.0 could not insert into `requests` if that had more columns.
CREATE TABLE IF NOT EXISTS request_details (
  request INTEGER PRIMARY KEY, id TEXT NOT NULL, pod TEXT NOT NULL, attempts TEXT NOT NULL
) STRICT;

-- A trigger, so that the details also go when 0.1.0 deletes a request.
CREATE TRIGGER IF NOT EXISTS delete_request_details AFTER DELETE ON requests BEGIN
  DELETE FROM request_details WHERE request = old.rowid;
END;
