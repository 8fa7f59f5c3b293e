-- A store as format 2 wrote it. Never regenerate this: it shows that old stores keep opening.
BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0002');
CREATE TABLE audit (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	time DATETIME NOT NULL, 
	who TEXT NOT NULL, 
	unit TEXT, 
	what TEXT NOT NULL, 
	old JSON, 
	new JSON, 
	comment TEXT NOT NULL
);
INSERT INTO "audit" VALUES(1,'2026-12-21 06:39:14.896481','test',NULL,'token engineer 0','null','"engineer"','');
CREATE TABLE cycles (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	unit TEXT NOT NULL, 
	started DATETIME NOT NULL, 
	outcome TEXT NOT NULL, 
	reason TEXT NOT NULL, 
	message TEXT NOT NULL, 
	targets JSON NOT NULL, 
	pending BOOLEAN NOT NULL, 
	detail JSON NOT NULL, 
	inputs BLOB NOT NULL
);
INSERT INTO "cycles" VALUES(1,'boilers','2026-12-21 06:39:15.671924','held','no_data','Held: the window holds 500 ms of unbroken data, and needs 1.5 s.','{}',0,'{"mode": "closed-loop", "version": "73701b288406", "revision": 0, "steady": {"reason": "no_data", "message": "The window holds 500 ms of unbroken data, and needs 1.5 s.", "findings": {}, "readings": {}, "left_out": []}, "reconciliation": null, "suspect_meters": {}, "prices": {}, "optimum": null, "significance": null, "step": null, "move": null, "cpu_seconds": 0.0023649450000000627}',X'789CAD54ED8AE240107C9525BF77A5A7BFDB0738B8FFF7EB1611D12C04D448D45D8EC577BFCE8CE70B9C0871A6BA12BAAA7AE6BBFB1A8EBBF1AB5BBE7C77FD7197FF1D02EA5BC1372CBF409714CB220BB51206BFBBD797EEBC399CF67D126151E66D3F0DFDB9BEFFE3E75B01C8E5FBF1BADFBFBEFCCFB3082C488D8221B21F306C1802058680200A49621C0B07D6221A8AAAE18D07C005D94DC045F0CE0B11659388C8CA1D3332468F4012E2550AAA2ACA7354482C421943CD5C4D84B56148C5C04253DBDCB0A695401C44C911736FACC228C0446C0A5259A0E40C899208146E3443B1FCC9EC13CA43023E4782A747C220736F500CB94269A1978245B55834C4322CE2D973F2343CB25BE78C29BB336391C642835C1B07A7098D652A98066500617A6F1F9F9500A78D99B9568BCC941A44ACA254306743541A269A63967D182154C8C373FCB0E45B3970D158C54B602122CF54FF414A793E8A39453C043CC9FF5860062C9CB30BEA39A90D5249B725CDD71CE70A05707A9A80A712AB9043C99C2C509C9D2BA49CEB1C190727D50AB1927A2612C2A4AB5BF6FFB1B9EE2FF54CDFE6EDA13F8CD39F7AC44F9B6973E82FFDD4AA593C8EC379AEBDCFC2CFD7F369D80EE3F1511E8EEB8F71DACEF745D3D31DC6CF7EB7DE5CEEC84C4A649A86DDFD1A394DC3B67F7C603F1C86CB63375E2FEBF1639D97CEE7503FFABEBADDFE025FE53F7F');
INSERT INTO "cycles" VALUES(2,'boilers','2026-12-21 06:39:19.670466','sent','ok','Sent: steam_1 69.97 t/h, for a predicted gain of 154.9 ± 8.0 USD/h, limited by steam_1.max_move.','{"steam_1": 69.97187042236328}',0,'{"mode": "closed-loop", "version": "73701b288406", "revision": 0, "steady": {"reason": "ok", "message": "The plant is steady.", "findings": {"demand": "steady", "steam_1": "steady", "steam_2": "steady", "fuel_1": "steady", "fuel_2": "steady"}, "readings": {"demand": {"value": 149.94773161895935, "spread": 0.0}, "steam_1": {"value": 59.96949682053049, "spread": 0.0}, "steam_2": {"value": 89.95566890591307, "spread": 0.0}, "fuel_1": {"value": 4.906512232033728, "spread": 0.0}, "fuel_2": {"value": 9.273763880963356, "spread": 0.0}}, "left_out": []}, "reconciliation": {"status": "ok", "message": "The data fit the model (\u03c7\u00b2 0.000149, limit 3.84).", "values": {"demand": 149.93288917755535, "steam_1": 59.97187326701602, "steam_2": 89.96101591053932, "fuel_1": 4.906512232035839, "fuel_2": 9.273763880964916, "efficiency_1": 0.8799809943326012, "efficiency_2": 0.838968999990308}, "sigmas": {"demand": 0.8772418545892254, "steam_1": 0.567527870405432, "steam_2": 0.7861742244344169, "fuel_1": 0.05000000000000002, "fuel_2": 0.08, "efficiency_1": 0.013220957286649397, "efficiency_2": 0.012345028172102698}, "chi2": 0.00014896287888675522, "dof": 1, "chi2_limit": 3.8414588206941285, "meters": {"demand": {"tag": "FI-100", "state": "used", "measured": 149.94773161895935, "sigma": 1.4994773161895936, "reconciled": 149.93288917755535, "z": 0.012205034980972205, "bias": 0.02256589251577879, "bias_sigma": 1.8489002736132492}, "steam_1": {"tag": "FI-101", "state": "used", "measured": 59.96949682053049, "sigma": 0.6, "reconciled": 59.97187326701602, "z": 0.012205034980972208, "bias": -0.02256589251577878, "bias_sigma": 1.8489002736132483}, "steam_2": {"tag": "FI-102", "state": "used", "measured": 89.95566890591307, "sigma": 0.9, "reconciled": 89.96101591053932, "z": 0.012205034980972206, "bias": -0.02256589251577878, "bias_sigma": 1.8489002736132483}, "fuel_1": {"tag": "FI-201", "state": "used", "measured": 4.906512232033728, "sigma": 0.05, "reconciled": 4.906512232035839, "z": null, "bias": null, "bias_sigma": null}, "fuel_2": {"tag": "FI-202", "state": "used", "measured": 9.273763880963356, "sigma": 0.08, "reconciled": 9.273763880964916, "z": null, "bias": null, "bias_sigma": null}}, "gross_errors": [], "suspects": [], "leaks": [], "unobservable": [], "non_redundant": ["fuel_1", "fuel_2"], "active_bounds": [], "held": [], "estimability": {"efficiency_2": 73.38062908856956, "efficiency_1": 68.07373932815176}, "iterations": 6}, "suspect_meters": {}, "prices": {"fuel_price": 400.0}, "optimum": {"status": "ok", "message": "Found the optimum, with no limit active.", "values": {"demand": 149.93288917755535, "steam_1": 95.0188336259001, "steam_2": 54.91405555165527, "fuel_1": 8.530690792899074, "fuel_2": 4.858006409514186, "efficiency_1": 0.8799809943326012, "efficiency_2": 0.838968999990308}, "sigmas": {"demand": 0.8772418545892254, "steam_1": 1.9004794833456742, "steam_2": 1.9962766337840974, "fuel_1": 0.11986907917857052, "fuel_2": 0.169886630722899, "efficiency_1": 0.013220957286649397, "efficiency_2": 0.012345028172102698}, "objective": 5355.478880965304, "objective_sigma": 42.900344481605366, "current_objective": 5672.110445200302, "current_objective_sigma": 37.73592452822642, "gain": 316.6315642349982, "gain_sigma": 28.29645881174069, "active": [], "shadow_prices": {}, "violated": {}, "back_off": {}, "relaxed": {}, "conflicts": {}, "iterations": 7, "solver_status": "Solve_Succeeded"}, "significance": {"move": true, "message": "The move is larger than noise would explain.", "t2": 529.1982436067482, "t2_limit": 3.8414588206941285}, "step": {"status": "ok", "message": "Found the optimum, limited by steam_1.max_move.", "values": {"demand": 149.93288917755535, "steam_1": 69.97187326701602, "steam_2": 79.961015906157, "fuel_1": 5.883678215155522, "fuel_2": 7.909318815803592, "efficiency_1": 0.8799809943326012, "efficiency_2": 0.838968999990308}, "sigmas": {"demand": 0.8772418545892254, "steam_1": 0.0, "steam_2": 0.8772418545892254, "fuel_1": 0.08839720274863082, "fuel_2": 0.10052942807033909, "efficiency_1": 0.013220957286649397, "efficiency_2": 0.012345028172102698}, "objective": 5517.198812383645, "objective_sigma": 36.68062578640514, "current_objective": 5672.110445200302, "current_objective_sigma": 37.73592452822642, "gain": 154.9116328166565, "gain_sigma": 7.9664389945163805, "active": ["steam_1.max_move"], "shadow_prices": {"steam_1.max_move": 12.913337916072253}, "violated": {}, "back_off": {}, "relaxed": {}, "conflicts": {}, "iterations": 6, "solver_status": "Solve_Succeeded"}, "move": {"setpoints": {"steam_1": {"value": 69.97187326701602, "lower": 49.97187326701602, "upper": 69.97187326701602, "riding": false}}, "aim": {"values": {"steam_1": 95.0188336259001}, "covariance": [[3.611822266617841]], "active": {}, "reached": false}}, "cpu_seconds": 0.046221104999999874, "sequence": 1}',X'789C3D55DB4A6C490CFD15F1592597CACD0F1898F7791A11116DA141BBA5D573180EFEFBACECAA16C4DE3B3B95ACACACA4FE5CFEDE1F9E8FBF2F6F2FFE5CEE0ECFF8BD1412BF66B916FE87FC56EB96EBC6838CE5DFCBAB8BCB8FC7B7F7D71D1CE986FB7577DAEF3EB6F37FFD7DCD4478BC63A31B491D2A15C931F2EA8207A28873780A59959C6DCE2205DF1155011B8E3297197B998C529D36311B25C6C3556D1E8DA14EC3AC6864E57273971AEC4C6AAED3AF88C5C945C3986ADACC8B5D91455996973454AD44085FD1289D2CC4CB15C81760E074D9725B8E731185438EB4A86C650D4502B066ED7A4602F404C82340C5CA9B69449CAE8202CF5504C0ABBB8991E63D68DEB8E5E6D6010B1C82318B4A44BCBA98264A50E183C961322403FBA402C6381A28BC442C830B799095C7E696455D31A1ED613356E288A32740E43ABD2A089829D94586CC602429DCC82BBA73F08AF408536043269E2654ABC9154388172E741639945973866201EFF8372434CFC18902F59868D63C07F0AA22114097CB046E45B5009475312192368848B9AA6645CC4215AAD41CDB0F9FD27C263072EB54131923506FD18D2ADC07D834DA3A05AF445A056F39C0186F5E80AC68B36435DACD0B95850F441C2632430D06B3C989DFA1F39CA22BE86DBA69F1760E1D005AF0A06ED312047A139666D5B77368678D847621795A100C8130270E9D3677ED958A263B2A22AA6992A402BD6ED06CEA2C4754C01A5A6348B0991035C05132B5B2260884C224F5B4502D1A102C2059055BBAB894A9CDD11D112C81F441A00994B4A99B9D640E8B699B20DB4120D3A081EAE4F0E20834183426BA39A6577AC28F8AA1E29C5E820EB8327862B1696A39480EE8557C7A112A0DA8DCF164CBA4DEAD33A01883A789B1104AC00BD02D2F32C9C02AC2E4C544CF8962FB10BEC802818122450D50E73A082F3600681DD719FD30E8155546E4F2A2D600A09163079C9980D63C8C7A447EE8DCA459378A3D86C2026A11EBBD5768259E13C30AE965B3D2267394DB73D51B6633A15AE96221045907B1A4A8B343AE69F36060AF393A067934EAB6380F258780F1E72BFA48C2B410F64B6B73C3802582A98F80F73449F59063DF98F00AD543D54B0333241301F68561A51940D834E16960428016D33E63233264E0D8352397098B5A94FA5E40EB6770B41FE2C090782F9F0E8EC1419B5B339676FF0D2A5F1EBF5E3FB7CBE9BB5FDF766FC7D37FDB5DF5FE787A7CDB7DEE4EF32B3E1E8EFB8FFE76D73DF8F8FA78DF3FED8F879FCFFBC3C3CBF1F4D417DFE1EBF5B5A31D7FED9E1F1E3F97A59D60399DF6CFEB3E7C3FED9F763F015EF76FFBCF9FB7E3D7E7C3F1E501B7E7AFFD16F4EEFEFBFB7F09D19E09');
CREATE TABLE leases (
	unit TEXT NOT NULL, 
	holder TEXT NOT NULL, 
	expires DATETIME NOT NULL, 
	PRIMARY KEY (unit)
);
CREATE TABLE tokens (
	hash TEXT NOT NULL, 
	name TEXT NOT NULL, 
	role TEXT NOT NULL, 
	created DATETIME NOT NULL, 
	revoked DATETIME, 
	PRIMARY KEY (hash)
);
INSERT INTO "tokens" VALUES('3827569170dc4b96347971a0174c2acef6557e4f6ccc136ed4812d13254b8ab6','engineer 0','engineer','2026-12-21 06:39:14.896481',NULL);
CREATE TABLE units (
	name TEXT NOT NULL, 
	mode TEXT NOT NULL, 
	file_mode TEXT NOT NULL, 
	sequence BIGINT NOT NULL, 
	version TEXT NOT NULL, 
	memory JSON NOT NULL, operation JSON, 
	PRIMARY KEY (name)
);
INSERT INTO "units" VALUES('boilers','closed-loop','closed-loop',1,'73701b288406','{"parameters": {"efficiency_2": {"value": 0.838968999990308, "sigma": 0.012345028172102698}, "efficiency_1": {"value": 0.8799809943326012, "sigma": 0.013220957286649397}}, "noisy": ["demand", "fuel_1", "fuel_2", "steam_1", "steam_2"], "suspicions": {}, "in_force": {"setpoints": {"steam_1": {"value": 69.97187042236328, "lower": 49.97187326701602, "upper": 69.97187326701602, "riding": false}}, "aim": {"values": {"steam_1": 95.0188336259001}, "covariance": [[3.611822266617841]], "active": {}, "reached": false}}, "moved_at": "2026-12-21T06:39:19.758426Z"}','{"overrides": {"prices": {}, "limits": {}, "out_of_service": []}, "sequence_in_force": 1, "intent": null, "revision": 2, "rejected": [], "write_failures": 0, "tripped": false}');
CREATE TABLE versions (
	version TEXT NOT NULL, 
	text JSON NOT NULL, 
	code JSON NOT NULL, 
	PRIMARY KEY (version)
);
INSERT INTO "versions" VALUES('73701b288406','"name = \"boilers\"\nmodel = {\"equations\" = [\"demand = steam_1 + steam_2\", \"fuel_1 * efficiency_1 = 0.060 * steam_1 + 0.00020 * steam_1**2\", \"fuel_2 * efficiency_2 = 0.055 * steam_2 + 0.00035 * steam_2**2\"], \"inputs\" = {\"demand\" = {\"guess\" = 150, \"unit\" = \"t/h\"}, \"steam_1\" = {\"guess\" = 60, \"lower\" = 0, \"unit\" = \"t/h\"}}, \"variables\" = {\"steam_2\" = {\"guess\" = 90, \"lower\" = 0, \"unit\" = \"t/h\"}, \"fuel_1\" = {\"guess\" = 5, \"unit\" = \"t/h\"}, \"fuel_2\" = {\"guess\" = 8, \"unit\" = \"t/h\"}}, \"parameters\" = {\"efficiency_1\" = {\"value\" = 0.9}, \"efficiency_2\" = {\"value\" = 0.9}}}\nmeasurements = {\"demand\" = {\"tag\" = \"FI-100\", \"sigma\" = \"1%\"}, \"steam_1\" = {\"tag\" = \"FI-101\", \"sigma\" = 0.6}, \"steam_2\" = {\"tag\" = \"FI-102\", \"sigma\" = 0.9}, \"fuel_1\" = {\"tag\" = \"FI-201\", \"sigma\" = 0.05}, \"fuel_2\" = {\"tag\" = \"FI-202\", \"sigma\" = 0.08}}\nestimate = {\"efficiency_1\" = {\"lower\" = 0.5, \"upper\" = 1}, \"efficiency_2\" = {\"lower\" = 0.5, \"upper\" = 1}}\nreconcile = {\"gross_errors\" = \"remove\"}\neconomics = {\"minimize\" = \"fuel_price * (fuel_1 + fuel_2)\", \"unit\" = \"USD/h\", \"prices\" = {\"fuel_price\" = 400}, \"constraints\" = {\"boiler_2_capacity\" = \"steam_2 <= 100\"}}\ndecisions = {\"steam_1\" = {\"lower\" = 30, \"upper\" = 110}}\ntargets = {\"steam_1\" = {\"tag\" = \"RTO.steam_1\", \"max_move\" = 10}}\nsteady = {\"method\" = \"tolerance\", \"tolerance\" = {\"demand\" = 4.5, \"steam_1\" = 1.8}}\ncycle = {\"source\" = \"plant\", \"every\" = \"4s\", \"window\" = \"1500ms\", \"sample\" = \"100ms\", \"settle\" = \"500ms\", \"mode\" = \"closed-loop\"}\nmpc = {\"permit\" = \"RTO.permit\", \"heartbeat\" = \"RTO.heartbeat\", \"sequence\" = \"RTO.sequence\"}\nsimulation = {\"start\" = {\"efficiency_1\" = 0.88, \"efficiency_2\" = 0.84}, \"lag\" = \"3min\", \"speed\" = 1200, \"average\" = \"5min\"}\n"','[]');
CREATE INDEX cycles_by_unit ON cycles (unit, id);
CREATE INDEX cycles_by_time ON cycles (unit, started);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('audit',1);
INSERT INTO "sqlite_sequence" VALUES('cycles',2);
COMMIT;
