-- How far the hourly export has come in each environment.
CREATE TABLE export_progress (
  environment_id text PRIMARY KEY REFERENCES environments,
  arrivals_cursor text,
  files integer NOT NULL DEFAULT 0,
  due_at timestamptz NOT NULL
);
