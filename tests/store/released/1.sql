-- A synthetic state.db as format 1 wrote it. Never edit this; add a file for a new format.
PRAGMA user_version = 1;
PRAGMA application_id = 1935897186;
BEGIN TRANSACTION;
CREATE TABLE disk_values (
        disk_id TEXT NOT NULL REFERENCES disks ON DELETE CASCADE,
        key TEXT NOT NULL,
        value TEXT NOT NULL,
        PRIMARY KEY (disk_id, key)
    );
INSERT INTO "disk_values" VALUES('synthetic','coverage','[2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0, 2000.0]');
INSERT INTO "disk_values" VALUES('synthetic','daemon','{"origin": "discovered", "stable": true, "paused": true, "hurry_until_passes": 0, "hurry_reason": "", "hurry_by_operator": false, "smart_hurried_at": 0.0, "smart_growth": [[1200.0, 2]], "read_first": [[512, 512]], "has_slept": false, "recent_bytes": 0.0, "recent_seconds": 0.0}');
CREATE TABLE disks (
        id TEXT PRIMARY KEY,
        device TEXT NOT NULL,
        model TEXT,
        serial TEXT,
        size_bytes INTEGER NOT NULL,
        logical_sector_bytes INTEGER,
        physical_sector_bytes INTEGER,
        first_seen REAL NOT NULL,
        last_seen REAL NOT NULL,
        passes_completed INTEGER NOT NULL DEFAULT 0
    );
INSERT INTO "disks" VALUES('synthetic','/dev/sdx','SYNTHETIC','S1',1073741824,512,4096,1000.0,1000.0,1);
CREATE TABLE findings (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        disk_id TEXT NOT NULL REFERENCES disks ON DELETE CASCADE,
        kind TEXT NOT NULL,
        offset_bytes INTEGER NOT NULL,
        length_bytes INTEGER NOT NULL,
        first_seen REAL NOT NULL,
        last_seen REAL NOT NULL,
        healed_at REAL,
        location TEXT
    );
INSERT INTO "findings" VALUES(1,'synthetic','unreadable',8192,4096,1500.0,1500.0,3000.0,NULL);
INSERT INTO "findings" VALUES(2,'synthetic','unreadable',536870912,4096,3100.0,3100.0,NULL,'{"format_version": 1, "summary": "free space"}');
CREATE TABLE passes (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        disk_id TEXT NOT NULL REFERENCES disks ON DELETE CASCADE,
        purpose TEXT NOT NULL,
        offset_bytes INTEGER NOT NULL,
        length_bytes INTEGER NOT NULL,
        method TEXT NOT NULL,
        started_at REAL NOT NULL,
        updated_at REAL NOT NULL,
        outcome TEXT,
        plan TEXT NOT NULL,
        blank_bytes INTEGER NOT NULL DEFAULT 0,
        reading_seconds REAL NOT NULL DEFAULT 0,
        new_errors INTEGER NOT NULL DEFAULT 0,
        newest_error_bytes INTEGER,
        confirming INTEGER NOT NULL DEFAULT 0
    );
INSERT INTO "passes" VALUES(1,'synthetic','scrub',0,1073741824,'read',1000.0,2000.0,'complete','{"layout":{"span":[0,1073741824],"order":"staggered","region_bytes":134217728,"segment_bytes":16777216},"follow_up":"nearest","cursor":1073741824,"settled_bytes":1073741824,"swept":[],"pending":[],"origin_bytes":null}',0,0.0,0,NULL,0);
INSERT INTO "passes" VALUES(2,'synthetic','scrub',0,1073741824,'read',3000.0,3000.0,NULL,'{"layout":{"span":[0,1073741824],"order":"staggered","region_bytes":134217728,"segment_bytes":16777216},"follow_up":"nearest","cursor":1048576,"settled_bytes":1052672,"swept":[[536870912,4096]],"pending":[],"origin_bytes":536870912}',0,0.0,1,536870912,0);
CREATE TABLE sightings (
        pass_id INTEGER NOT NULL REFERENCES passes ON DELETE CASCADE,
        finding_id INTEGER NOT NULL REFERENCES findings ON DELETE CASCADE,
        PRIMARY KEY (pass_id, finding_id)
    ) WITHOUT ROWID;
INSERT INTO "sightings" VALUES(1,1);
INSERT INTO "sightings" VALUES(2,2);
CREATE TABLE smart_history (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        disk_id TEXT NOT NULL REFERENCES disks ON DELETE CASCADE,
        at REAL NOT NULL,
        report TEXT NOT NULL
    );
INSERT INTO "smart_history" VALUES(1,'synthetic',1000.0,'{"format_version": 1, "state": "ok", "message": null, "protocol": null, "exit_status": null, "model": null, "serial": null, "firmware": null, "capacity_bytes": null, "logical_block_size": null, "physical_block_size": null, "rotation_rate": null, "health_passed": null, "temperature_c": null, "power_on_hours": null, "power_cycles": null, "reallocated": null, "pending": 7, "offline_uncorrectable": null, "reported_uncorrect": null, "crc_errors": null, "grown_defects": null, "scsi_pending_defects": null, "scsi_uncorrected_read": null, "scsi_uncorrected_write": null, "scsi_uncorrected_verify": null, "media_errors": null, "available_spare_percent": null, "endurance_used_percent": null, "error_recovery": null, "error_recovery_seconds": null, "bad_lbas": null, "self_tests": null}');
CREATE INDEX passes_by_disk ON passes (disk_id, id);
CREATE INDEX findings_by_disk ON findings (disk_id, offset_bytes);
CREATE UNIQUE INDEX findings_open ON findings (disk_id, kind, offset_bytes)
        WHERE healed_at IS NULL;
CREATE INDEX sightings_by_finding ON sightings (finding_id);
CREATE INDEX smart_by_disk ON smart_history (disk_id, id);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('passes',2);
INSERT INTO "sqlite_sequence" VALUES('findings',2);
INSERT INTO "sqlite_sequence" VALUES('smart_history',1);
COMMIT;
