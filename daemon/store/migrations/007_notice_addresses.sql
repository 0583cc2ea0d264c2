-- The fault that an alarm's notice is about, and the addresses that already have the notice.
ALTER TABLE notices ADD COLUMN fault TEXT;
ALTER TABLE notices ADD COLUMN reached TEXT NOT NULL DEFAULT '[]';
