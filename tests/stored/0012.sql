BEGIN TRANSACTION;
CREATE TABLE bookctl_alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT bookctl_alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "bookctl_alembic_version" VALUES('0012');
CREATE TABLE bookctl_alerts (
	kind VARCHAR(128) NOT NULL, 
	subject VARCHAR(128) NOT NULL, 
	since BIGINT NOT NULL, 
	message TEXT NOT NULL, 
	PRIMARY KEY (kind, subject)
);
CREATE TABLE bookctl_bookings (
	id VARCHAR(128) NOT NULL, 
	resource VARCHAR(128) NOT NULL, 
	fare_class VARCHAR(128) NOT NULL, 
	quantity INTEGER NOT NULL, 
	price BIGINT NOT NULL, 
	requested_at BIGINT NOT NULL, 
	refusal VARCHAR(128), 
	available INTEGER NOT NULL, 
	cancelled INTEGER NOT NULL, 
	no_shows INTEGER NOT NULL, 
	request TEXT NOT NULL, trip TEXT, changes TEXT, details TEXT, 
	PRIMARY KEY (id)
);
INSERT INTO "bookctl_bookings" VALUES('s2027-02-01','S:2027-02-01','1',1,70000000,1798761600000000,NULL,8,0,0,'{"id":"s2027-02-01","resources":["S:2027-02-01"],"fare_class":"1","price":70000000,"is_fact":true,"any_class":true,"made_at":1797638400000000,"is_backlog":true}',NULL,NULL,NULL);
INSERT INTO "bookctl_bookings" VALUES('R','R','1',2,200000000,1798761600000000,NULL,21,1,0,'{"id":"R","resources":["R"],"fare_class":"1","quantity":2}',NULL,NULL,NULL);
INSERT INTO "bookctl_bookings" VALUES('Theft','Theft','1',3,200000000,1798761600000000,NULL,2,0,0,'{"id":"Theft","resources":["Theft"],"fare_class":"1","quantity":3,"price":200000000}',NULL,'[null,null,0,{"request":{"id":"Theft","resources":["Theft"],"fare_class":"1","quantity":2},"at":1798761600000000,"fare_class":"1","price":200000000,"available":3}]',NULL);
INSERT INTO "bookctl_bookings" VALUES('Timed','Timed','1',2,90000000,1798761600000000,NULL,2,0,0,'{"id":"Timed","resources":["Timed"],"fare_class":"1","quantity":2}',NULL,NULL,NULL);
INSERT INTO "bookctl_bookings" VALUES('Gone','Gone','1',2,100000000,1798761600000000,NULL,1,0,0,'{"id":"Gone","resources":["Gone"],"fare_class":"1","quantity":2}',NULL,NULL,NULL);
INSERT INTO "bookctl_bookings" VALUES('trip','A','',1,80000000,1798761600000000,NULL,2,0,0,'{"id":"trip","resources":[],"product":"AB"}','[null,["A","B"],[["AB",80000000],["AB",80000000]]]',NULL,NULL);
INSERT INTO "bookctl_bookings" VALUES('refused','Theft','2',1,100000000,1798761600000000,'limit_reached',0,0,0,'{"id":"refused","resources":["Theft"],"fare_class":"2"}',NULL,NULL,NULL);
INSERT INTO "bookctl_bookings" VALUES('lapsed','R','1',1,200000000,1798761600000000,NULL,21,0,0,'{"id":"lapsed","resources":["R"],"fare_class":"1","hold_for":1000000}',NULL,'[1798761601000000,null,0,null]',NULL);
INSERT INTO "bookctl_bookings" VALUES('confirmed','R','1',1,200000000,1798761600000000,NULL,20,0,0,'{"id":"confirmed","resources":["R"],"fare_class":"1","hold_for":60000000}',NULL,NULL,NULL);
INSERT INTO "bookctl_bookings" VALUES('held','R','1',1,200000000,1798761600000000,NULL,19,0,0,'{"id":"held","resources":["R"],"fare_class":"1","hold_for":600000000000}',NULL,'[1799361600000000,null,0,null]',NULL);
INSERT INTO "bookctl_bookings" VALUES('stay','Double:2027-01-21','rate',1,220000000,1798761600000000,NULL,1,0,0,'{"id":"stay","resources":["Double:2027-01-21","Double:2027-01-22"],"commission":20000000}',NULL,NULL,'{"offer":220000000}');
INSERT INTO "bookctl_bookings" VALUES('upgraded','Double:2027-01-21','rate',1,110000000,1798761600000000,NULL,0,0,0,'{"id":"upgraded","resources":["Double:2027-01-21"]}',NULL,NULL,'{"offer":110000000}');
CREATE TABLE bookctl_cancellations (
	booking VARCHAR(128) NOT NULL, 
	id VARCHAR(128) NOT NULL, 
	answer TEXT NOT NULL, 
	PRIMARY KEY (booking, id)
);
INSERT INTO "bookctl_cancellations" VALUES('R','part','{"type":"cancellation","request":{"booking":"R","id":"part","quantity":1},"freed":1,"remaining":1}');
INSERT INTO "bookctl_cancellations" VALUES('Theft','more','{"type":"amendment","request":{"booking":"Theft","id":"more","quantity":3},"booking":{"request":{"id":"Theft","resources":["Theft"],"fare_class":"1","quantity":3,"price":200000000},"at":1798761600000000,"fare_class":"1","price":200000000,"available":2}}');
CREATE TABLE bookctl_closures (
	resource VARCHAR(128) NOT NULL, 
	spells TEXT NOT NULL, 
	PRIMARY KEY (resource)
);
CREATE TABLE bookctl_connector_records (
	owner VARCHAR(128) NOT NULL, 
	id VARCHAR(128) NOT NULL, 
	position BIGINT NOT NULL, 
	data TEXT NOT NULL, 
	PRIMARY KEY (owner, id)
);
CREATE TABLE bookctl_curves (
	name VARCHAR(128) NOT NULL, 
	points TEXT NOT NULL, 
	PRIMARY KEY (name)
);
INSERT INTO "bookctl_curves" VALUES('late','{"days_before":[10.0,50.0],"share_to_come":[0.8,1.0]}');
CREATE TABLE bookctl_event_legs (
	resource VARCHAR(128) NOT NULL, 
	seq BIGINT NOT NULL, 
	PRIMARY KEY (resource, seq)
);
INSERT INTO "bookctl_event_legs" VALUES('B',30);
INSERT INTO "bookctl_event_legs" VALUES('Double:2027-01-22',55);
CREATE TABLE bookctl_events (
	seq INTEGER NOT NULL, 
	occurred_at BIGINT NOT NULL, 
	kind VARCHAR(128) NOT NULL, 
	resource VARCHAR(128), 
	booking VARCHAR(128), 
	data TEXT NOT NULL, 
	PRIMARY KEY (seq)
);
INSERT INTO "bookctl_events" VALUES(1,1798761600000000,'curve',NULL,NULL,'{"type":"curve","at":1798761600000000,"name":"late","curve":{"days_before":[10.0,50.0],"share_to_come":[0.8,1.0]},"author":"root"}');
INSERT INTO "bookctl_events" VALUES(2,1798761600000000,'resource','R',NULL,'{"type":"resource","at":1798761600000000,"resource":"R","definition":{"id":"R","capacity":20,"departs_at":1807401600000000,"cancellation":"irreversible","classes":[{"name":"1","fare":200000000,"curve":"late","forecast":{"mean":12.0,"sd":0.0,"as_of":1798761600000000}},{"name":"2","fare":100000000,"curve":"late","forecast":{"mean":50.0,"sd":0.0,"as_of":1798761600000000}}],"overbooking":"rate","cancel_rate":0.1},"author":"root"}');
INSERT INTO "bookctl_events" VALUES(3,1798761600000000,'limits','R',NULL,'{"type":"limits","at":1798761600000000,"resource":"R","limits":{"version":1,"classes":["1","2"],"values":[23,11],"capacity":20,"sellable":23},"solution":{"at":1798761600000000,"revision":1,"method":"emsr-b","sellable":23,"classes":["1","2"],"net_fares":[200000000,100000000],"mean":[12.0,50.0],"variance":[0.0,0.0],"poisson":[false,false],"closed":[false,false],"protection":[12],"protection_exact":[12.0],"rebased":true,"cancel_rate":0.1},"sold":[0,0]}');
INSERT INTO "bookctl_events" VALUES(4,1798761600000000,'resource','Theft',NULL,'{"type":"resource","at":1798761600000000,"resource":"Theft","definition":{"id":"Theft","capacity":5,"departs_at":1807401600000000,"method":"fixed","nesting":"theft","classes":[{"name":"1","fare":200000000,"limit":5},{"name":"2","fare":100000000,"limit":2}],"method_given":true},"author":"root"}');
INSERT INTO "bookctl_events" VALUES(5,1798761600000000,'resource','Timed',NULL,'{"type":"resource","at":1798761600000000,"resource":"Timed","definition":{"id":"Timed","capacity":4,"departs_at":1807401600000000,"method":"dynamic","classes":[{"name":"1","fare":90000000,"forecast":{"mean":2.0,"sd":null,"as_of":1798761600000000}},{"name":"2","fare":50000000,"forecast":{"mean":2.0,"sd":null,"as_of":1798761600000000}}],"method_given":true},"author":"root"}');
INSERT INTO "bookctl_events" VALUES(6,1798761600000000,'limits','Theft',NULL,'{"type":"limits","at":1798761600000000,"resource":"Theft","limits":{"version":1,"nesting":"theft","classes":["1","2"],"values":[5,2],"capacity":5,"sellable":5},"solution":{"at":1798761600000000,"revision":1,"method":"fixed","sellable":5,"classes":["1","2"],"net_fares":[200000000,100000000],"mean":[0.0,0.0],"variance":[0.0,0.0],"poisson":[true,true],"closed":[false,false],"protection":[3],"protection_exact":[3.0],"rebased":false},"sold":[0,0]}');
INSERT INTO "bookctl_events" VALUES(7,1798761600000000,'limits','Timed',NULL,'{"type":"limits","at":1798761600000000,"resource":"Timed","limits":{"version":1,"classes":["1","2"],"values":[4,2],"capacity":4,"sellable":4,"table":"2d3c06f75f7a4ad9014fe9c034d5aaaf"},"solution":{"at":1798761600000000,"revision":1,"method":"dynamic","sellable":4,"classes":["1","2"],"net_fares":[90000000,50000000],"mean":[2.0,2.0],"variance":[2.0,2.0],"poisson":[true,true],"closed":[false,false],"protection":[2],"protection_exact":[2.0],"rebased":true},"sold":[0,0]}');
INSERT INTO "bookctl_events" VALUES(10,1798761600000000,'resource','Gone',NULL,'{"type":"resource","at":1798761600000000,"resource":"Gone","definition":{"id":"Gone","capacity":3,"departs_at":1799020800000000,"method":"fixed","classes":[{"name":"1","fare":100000000,"limit":3}],"method_given":true},"author":"root"}');
INSERT INTO "bookctl_events" VALUES(11,1798761600000000,'limits','Gone',NULL,'{"type":"limits","at":1798761600000000,"resource":"Gone","limits":{"version":1,"classes":["1"],"values":[3],"capacity":3,"sellable":3},"solution":{"at":1798761600000000,"revision":1,"method":"fixed","sellable":3,"classes":["1"],"net_fares":[100000000],"mean":[0.0],"variance":[0.0],"poisson":[true],"closed":[false],"protection":[],"protection_exact":[],"rebased":false},"sold":[0]}');
INSERT INTO "bookctl_events" VALUES(12,1798761600000000,'resource','A',NULL,'{"type":"resource","at":1798761600000000,"resource":"A","definition":{"id":"A","capacity":3,"departs_at":1803891600000000,"method":"davn","method_given":true,"has_products":true},"author":"root"}');
INSERT INTO "bookctl_events" VALUES(13,1798761600000000,'resource','B',NULL,'{"type":"resource","at":1798761600000000,"resource":"B","definition":{"id":"B","capacity":3,"departs_at":1803891600000000,"method":"davn","method_given":true,"has_products":true},"author":"root"}');
INSERT INTO "bookctl_events" VALUES(14,1798761600000000,'product',NULL,NULL,'{"type":"product","at":1798761600000000,"product":{"id":"AB","resources":["A","B"],"fare":80000000,"forecast":{"mean":2.0,"sd":null,"as_of":1798761600000000}},"author":"root"}');
INSERT INTO "bookctl_events" VALUES(15,1798761600000000,'products_changed','A',NULL,'{"type":"products_changed","at":1798761600000000,"resource":"A","count":1,"author":"root"}');
INSERT INTO "bookctl_events" VALUES(16,1798761600000000,'products_changed','B',NULL,'{"type":"products_changed","at":1798761600000000,"resource":"B","count":1,"author":"root"}');
INSERT INTO "bookctl_events" VALUES(17,1798761600000000,'limits','A',NULL,'{"type":"limits","at":1798761600000000,"resource":"A","limits":{"version":1,"classes":["AB"],"values":[3],"capacity":3,"sellable":3,"dual":0,"floors":[80000000]},"solution":{"at":1798761600000000,"revision":2,"method":"davn","sellable":3,"classes":["AB"],"net_fares":[80000000],"mean":[2.0],"variance":[2.0],"poisson":[true],"closed":[false],"protection":[],"protection_exact":[],"rebased":true,"dual":0,"floors":[80000000],"lp_revenue":80.0},"sold":[0]}');
INSERT INTO "bookctl_events" VALUES(18,1798761600000000,'limits','B',NULL,'{"type":"limits","at":1798761600000000,"resource":"B","limits":{"version":1,"classes":["AB"],"values":[3],"capacity":3,"sellable":3,"dual":0,"floors":[80000000]},"solution":{"at":1798761600000000,"revision":2,"method":"davn","sellable":3,"classes":["AB"],"net_fares":[80000000],"mean":[2.0],"variance":[2.0],"poisson":[true],"closed":[false],"protection":[],"protection_exact":[],"rebased":true,"dual":0,"floors":[80000000],"lp_revenue":80.0},"sold":[0]}');
INSERT INTO "bookctl_events" VALUES(19,1798761600000000,'resource','S:2027-02-01',NULL,'{"type":"resource","at":1798761600000000,"resource":"S:2027-02-01","definition":{"id":"S:2027-02-01","capacity":9,"departs_at":1801483200000000,"series":"S","classes":[{"name":"1","fare":70000000},{"name":"2","fare":30000000}]},"author":"root"}');
INSERT INTO "bookctl_events" VALUES(20,1798761600000000,'limits','S:2027-02-01',NULL,'{"type":"limits","at":1798761600000000,"resource":"S:2027-02-01","limits":{"version":1,"classes":["1","2"],"values":[9,9],"capacity":9,"sellable":9},"solution":{"at":1798761600000000,"revision":1,"method":"emsr-b","sellable":9,"classes":["1","2"],"net_fares":[70000000,30000000],"mean":[0.0,0.0],"variance":[0.0,0.0],"poisson":[true,true],"closed":[false,false],"protection":[0],"protection_exact":[0.0],"rebased":true},"sold":[0,0]}');
INSERT INTO "bookctl_events" VALUES(21,1798761600000000,'import',NULL,NULL,'{"type":"import","at":1798761600000000,"series":"S","added":16,"updated":0,"author":"root"}');
INSERT INTO "bookctl_events" VALUES(22,1798761600000000,'resource','S:2027-02-01',NULL,'{"type":"resource","at":1798761600000000,"resource":"S:2027-02-01","definition":{"id":"S:2027-02-01","capacity":9,"departs_at":1801483200000000,"series":"S","classes":[{"name":"1","fare":70000000},{"name":"2","fare":30000000}],"learned":{"as_of":1798761600000000,"days_before":[0.0,1.0,2.0,3.0,5.0,8.0,15.0,22.0,31.0,31.5],"demands":[["1",70000000,0.84,0.917,[0.0,0.0,0.833,0.833,0.833,0.833,0.833,0.833,0.833,1.0],0.0]],"cancel_rates":{"days_before":[0.0,1.0,2.0,3.0,5.0,8.0,15.0,22.0,31.0,31.5],"share_to_come":[0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0]},"notes":["this season has not been seen in an earlier year, so it is forecast from recent weeks","1 segment has too few bookings for cancel rates of its own"],"shows":[1.0,0.0,1.0,0.0],"final_units":[5.2,4.9,5.5,4.2,1.0]}},"changed":["learned"],"author":"series S"}');
INSERT INTO "bookctl_events" VALUES(23,1798761600000000,'book','S:2027-02-01','s2027-02-01','{"type":"request","at":1798761600000000,"booking":{"request":{"id":"s2027-02-01","resources":["S:2027-02-01"],"fare_class":"1","price":70000000,"is_fact":true,"any_class":true,"made_at":1797638400000000,"is_backlog":true},"at":1798761600000000,"fare_class":"1","price":70000000,"available":8}}');
INSERT INTO "bookctl_events" VALUES(24,1798761600000000,'limits','S:2027-02-01',NULL,'{"type":"limits","at":1798761600000000,"resource":"S:2027-02-01","limits":{"version":2,"classes":["1","2"],"values":[9,7],"capacity":9,"sellable":9},"solution":{"at":1798761600000000,"revision":2,"method":"emsr-b","sellable":9,"classes":["1","2"],"net_fares":[70000000,30000000],"mean":[0.84,0.0],"variance":[0.8408890000000001,0.0],"poisson":[false,true],"closed":[false,false],"protection":[1],"protection_exact":[1.0050713430999105],"rebased":true,"cancel_rate":0.0},"sold":[1,0]}');
INSERT INTO "bookctl_events" VALUES(25,1798761600000000,'book','R','R','{"type":"request","at":1798761600000000,"booking":{"request":{"id":"R","resources":["R"],"fare_class":"1","quantity":2},"at":1798761600000000,"fare_class":"1","price":200000000,"available":21}}');
INSERT INTO "bookctl_events" VALUES(26,1798761600000000,'book','Theft','Theft','{"type":"request","at":1798761600000000,"booking":{"request":{"id":"Theft","resources":["Theft"],"fare_class":"1","quantity":2},"at":1798761600000000,"fare_class":"1","price":200000000,"available":3}}');
INSERT INTO "bookctl_events" VALUES(27,1798761600000000,'book','Timed','Timed','{"type":"request","at":1798761600000000,"booking":{"request":{"id":"Timed","resources":["Timed"],"fare_class":"1","quantity":2},"at":1798761600000000,"fare_class":"1","price":90000000,"available":2}}');
INSERT INTO "bookctl_events" VALUES(29,1798761600000000,'book','Gone','Gone','{"type":"request","at":1798761600000000,"booking":{"request":{"id":"Gone","resources":["Gone"],"fare_class":"1","quantity":2},"at":1798761600000000,"fare_class":"1","price":100000000,"available":1}}');
INSERT INTO "bookctl_events" VALUES(30,1798761600000000,'book','A','trip','{"type":"request","at":1798761600000000,"booking":{"request":{"id":"trip","resources":[],"product":"AB"},"at":1798761600000000,"fare_class":null,"price":80000000,"available":2,"product_legs":["A","B"],"tallies":[["AB",80000000],["AB",80000000]]}}');
INSERT INTO "bookctl_events" VALUES(31,1798761600000000,'book','Theft','refused','{"type":"request","at":1798761600000000,"booking":{"request":{"id":"refused","resources":["Theft"],"fare_class":"2"},"at":1798761600000000,"fare_class":"2","price":100000000,"available":0,"refusal":"limit_reached"}}');
INSERT INTO "bookctl_events" VALUES(32,1798761600000000,'cancel','R','R','{"type":"release","at":1798761600000000,"cancellation":{"type":"cancellation","request":{"booking":"R","id":"part","quantity":1},"freed":1,"remaining":1},"resources":["R"],"fare_class":"1","kept_closed":{"R":[]}}');
INSERT INTO "bookctl_events" VALUES(33,1798761600000000,'change','Theft','Theft','{"type":"change","at":1798761600000000,"before":{"request":{"id":"Theft","resources":["Theft"],"fare_class":"1","quantity":2},"at":1798761600000000,"fare_class":"1","price":200000000,"available":3},"after":{"request":{"id":"Theft","resources":["Theft"],"fare_class":"1","quantity":3,"price":200000000},"at":1798761600000000,"fare_class":"1","price":200000000,"available":2,"first":{"request":{"id":"Theft","resources":["Theft"],"fare_class":"1","quantity":2},"at":1798761600000000,"fare_class":"1","price":200000000,"available":3}},"amendment":{"type":"amendment","request":{"booking":"Theft","id":"more","quantity":3},"booking":{"request":{"id":"Theft","resources":["Theft"],"fare_class":"1","quantity":3,"price":200000000},"at":1798761600000000,"fare_class":"1","price":200000000,"available":2}}}');
INSERT INTO "bookctl_events" VALUES(34,1798761600000000,'book','R','lapsed','{"type":"request","at":1798761600000000,"booking":{"request":{"id":"lapsed","resources":["R"],"fare_class":"1","hold_for":1000000},"at":1798761600000000,"fare_class":"1","price":200000000,"available":21,"expires_at":1798761601000000}}');
INSERT INTO "bookctl_events" VALUES(35,1798761600000000,'book','R','confirmed','{"type":"request","at":1798761600000000,"booking":{"request":{"id":"confirmed","resources":["R"],"fare_class":"1","hold_for":60000000},"at":1798761600000000,"fare_class":"1","price":200000000,"available":20,"expires_at":1798761660000000}}');
INSERT INTO "bookctl_events" VALUES(36,1798761600000000,'book','R','held','{"type":"request","at":1798761600000000,"booking":{"request":{"id":"held","resources":["R"],"fare_class":"1","hold_for":600000000000},"at":1798761600000000,"fare_class":"1","price":200000000,"available":19,"expires_at":1799361600000000}}');
INSERT INTO "bookctl_events" VALUES(37,1798761600000000,'confirm','R','confirmed','{"type":"confirm","at":1798761600000000,"booking":{"request":{"id":"confirmed","resources":["R"],"fare_class":"1","hold_for":60000000},"at":1798761600000000,"fare_class":"1","price":200000000,"available":20}}');
INSERT INTO "bookctl_events" VALUES(38,1798761600000000,'override_set',NULL,NULL,'{"type":"override_set","at":1798761600000000,"override":{"id":"pin","action":"pin","selection":{"resource":"R"},"author":"test","reason":"stands","fare_class":"2","limit":3}}');
INSERT INTO "bookctl_events" VALUES(39,1798761600000000,'override_applied','R',NULL,'{"type":"override_applied","at":1798761600000000,"resource":"R","override":{"id":"pin","action":"pin","selection":{"resource":"R"},"author":"test","reason":"stands","fare_class":"2","limit":3}}');
INSERT INTO "bookctl_events" VALUES(40,1798761600000000,'limits','R',NULL,'{"type":"limits","at":1798761600000000,"resource":"R","limits":{"version":2,"classes":["1","2"],"values":[23,7],"capacity":20,"sellable":23},"solution":{"at":1798761600000000,"revision":2,"method":"emsr-b","sellable":23,"classes":["1","2"],"net_fares":[200000000,100000000],"mean":[12.0,50.0],"variance":[0.0,0.0],"poisson":[false,false],"closed":[false,false],"protection":[12],"protection_exact":[12.0],"rebased":true,"cancel_rate":0.1},"sold":[4,0],"overrides":["pin"]}');
INSERT INTO "bookctl_events" VALUES(41,1798761600000000,'override_set',NULL,NULL,'{"type":"override_set","at":1798761600000000,"override":{"id":"close","action":"close","selection":{"resource":"Timed"},"author":"test","reason":"lifted"}}');
INSERT INTO "bookctl_events" VALUES(42,1798761600000000,'override_applied','Timed',NULL,'{"type":"override_applied","at":1798761600000000,"resource":"Timed","override":{"id":"close","action":"close","selection":{"resource":"Timed"},"author":"test","reason":"lifted"}}');
INSERT INTO "bookctl_events" VALUES(43,1798761600000000,'override_lifted',NULL,NULL,'{"type":"override_lifted","at":1798761600000000,"id":"close","lifting":{"at":1798761600000000,"author":null,"reason":null}}');
INSERT INTO "bookctl_events" VALUES(44,1798761600000000,'override_removed','Timed',NULL,'{"type":"override_removed","at":1798761600000000,"resource":"Timed","id":"close","lifting":{"at":1798761600000000,"author":null,"reason":null}}');
INSERT INTO "bookctl_events" VALUES(45,1798761600000000,'resource','Double:2027-01-21',NULL,'{"type":"resource","at":1798761600000000,"resource":"Double:2027-01-21","definition":{"id":"Double:2027-01-21","capacity":1,"departs_at":1800575999000000,"series":"Double","method":"price","classes":[{"name":"rate","fare":100000000,"forecast":{"mean":3.0,"sd":null,"as_of":1798761600000000},"frat5":1.5,"price_step":1000000}],"method_given":true,"upgrade_to":"Suite","explore":0.1,"max_daily_change":0.1,"needs_approval":true},"author":"root"}');
INSERT INTO "bookctl_events" VALUES(46,1798761600000000,'resource','Double:2027-01-22',NULL,'{"type":"resource","at":1798761600000000,"resource":"Double:2027-01-22","definition":{"id":"Double:2027-01-22","capacity":1,"departs_at":1800662399000000,"series":"Double","method":"price","classes":[{"name":"rate","fare":100000000,"forecast":{"mean":1.0,"sd":null,"as_of":1798761600000000},"frat5":1.5,"price_step":1000000}],"method_given":true,"upgrade_to":"Suite","explore":0.1,"max_daily_change":0.1,"needs_approval":true},"author":"root"}');
INSERT INTO "bookctl_events" VALUES(47,1798761600000000,'resource','Suite:2027-01-21',NULL,'{"type":"resource","at":1798761600000000,"resource":"Suite:2027-01-21","definition":{"id":"Suite:2027-01-21","capacity":1,"departs_at":1800575999000000,"series":"Suite","method":"price","classes":[{"name":"rate","fare":100000000,"forecast":{"mean":0.1,"sd":null,"as_of":1798761600000000}}],"method_given":true,"upgrades_from":["Double:2027-01-21"],"priced_from":"Double","price_difference":40000000},"author":"root"}');
INSERT INTO "bookctl_events" VALUES(48,1798761600000000,'resource','Suite:2027-01-22',NULL,'{"type":"resource","at":1798761600000000,"resource":"Suite:2027-01-22","definition":{"id":"Suite:2027-01-22","capacity":1,"departs_at":1800662399000000,"series":"Suite","method":"price","classes":[{"name":"rate","fare":100000000,"forecast":{"mean":0.1,"sd":null,"as_of":1798761600000000}}],"method_given":true,"upgrades_from":["Double:2027-01-22"],"priced_from":"Double","price_difference":40000000},"author":"root"}');
INSERT INTO "bookctl_events" VALUES(49,1798761600000000,'limits','Double:2027-01-21',NULL,'{"type":"limits","at":1798761600000000,"resource":"Double:2027-01-21","limits":{"version":1,"classes":["rate"],"values":[1],"capacity":1,"sellable":1,"table":"e97f42423307048ff56a344c8d4a2846","posted":{"since":1798761600000000,"opening":{"prices":{"rate":100000000},"bid_price":0},"approved":{"prices":{"rate":100000000},"bid_price":0}}},"solution":{"at":1798761600000000,"revision":1,"method":"price","sellable":1,"classes":["rate"],"net_fares":[100000000],"mean":[3.0],"variance":[3.0],"poisson":[true],"closed":[false],"protection":[],"protection_exact":[],"rebased":true},"sold":[0]}');
INSERT INTO "bookctl_events" VALUES(50,1798761600000000,'limits','Double:2027-01-22',NULL,'{"type":"limits","at":1798761600000000,"resource":"Double:2027-01-22","limits":{"version":1,"classes":["rate"],"values":[1],"capacity":1,"sellable":1,"table":"955b8b9cb74de5976086f7be26debd54","posted":{"since":1798761600000000,"opening":{"prices":{"rate":100000000},"bid_price":0},"approved":{"prices":{"rate":100000000},"bid_price":0}}},"solution":{"at":1798761600000000,"revision":1,"method":"price","sellable":1,"classes":["rate"],"net_fares":[100000000],"mean":[1.0],"variance":[1.0],"poisson":[true],"closed":[false],"protection":[],"protection_exact":[],"rebased":true},"sold":[0]}');
INSERT INTO "bookctl_events" VALUES(51,1798761600000000,'limits','Suite:2027-01-21',NULL,'{"type":"limits","at":1798761600000000,"resource":"Suite:2027-01-21","limits":{"version":1,"classes":["rate"],"values":[1],"capacity":1,"sellable":1,"table":"2e1a3fea1fd84e692f8f45c3a05162de","posted":{"since":1798761600000000}},"solution":{"at":1798761600000000,"revision":1,"method":"price","sellable":1,"classes":["rate"],"net_fares":[100000000],"mean":[0.1],"variance":[0.1],"poisson":[true],"closed":[false],"protection":[],"protection_exact":[],"rebased":true},"sold":[0]}');
INSERT INTO "bookctl_events" VALUES(52,1798761600000000,'limits','Suite:2027-01-22',NULL,'{"type":"limits","at":1798761600000000,"resource":"Suite:2027-01-22","limits":{"version":1,"classes":["rate"],"values":[1],"capacity":1,"sellable":1,"table":"92fc0d348656d4275363536225927420","posted":{"since":1798761600000000}},"solution":{"at":1798761600000000,"revision":1,"method":"price","sellable":1,"classes":["rate"],"net_fares":[100000000],"mean":[0.1],"variance":[0.1],"poisson":[true],"closed":[false],"protection":[],"protection_exact":[],"rebased":true},"sold":[0]}');
INSERT INTO "bookctl_events" VALUES(53,1798761600000000,'rates_approved','Double:2027-01-21',NULL,'{"type":"rates_approved","at":1798761600000000,"resource":"Double:2027-01-21","limits":{"version":2,"classes":["rate"],"values":[1],"capacity":1,"sellable":1,"table":"e97f42423307048ff56a344c8d4a2846","posted":{"since":1798761600000000,"opening":{"prices":{"rate":100000000},"bid_price":0},"approved":{"prices":{"rate":110000000},"bid_price":10000000}}},"before":{"prices":{"rate":100000000},"bid_price":0},"author":"root"}');
INSERT INTO "bookctl_events" VALUES(54,1798761600000000,'rates_approved','Double:2027-01-22',NULL,'{"type":"rates_approved","at":1798761600000000,"resource":"Double:2027-01-22","limits":{"version":2,"classes":["rate"],"values":[1],"capacity":1,"sellable":1,"table":"955b8b9cb74de5976086f7be26debd54","posted":{"since":1798761600000000,"opening":{"prices":{"rate":100000000},"bid_price":0},"approved":{"prices":{"rate":110000000},"bid_price":10000000}}},"before":{"prices":{"rate":100000000},"bid_price":0},"author":"root"}');
INSERT INTO "bookctl_events" VALUES(55,1798761600000000,'book','Double:2027-01-21','stay','{"type":"request","at":1798761600000000,"booking":{"request":{"id":"stay","resources":["Double:2027-01-21","Double:2027-01-22"],"commission":20000000},"at":1798761600000000,"fare_class":"rate","price":220000000,"available":1,"offer":220000000}}');
INSERT INTO "bookctl_events" VALUES(56,1798761600000000,'book','Double:2027-01-21','upgraded','{"type":"request","at":1798761600000000,"booking":{"request":{"id":"upgraded","resources":["Double:2027-01-21"]},"at":1798761600000000,"fare_class":"rate","price":110000000,"available":0,"offer":110000000}}');
INSERT INTO "bookctl_events" VALUES(57,1798761600000000,'override_set',NULL,NULL,'{"type":"override_set","at":1798761600000000,"override":{"id":"price","action":"price","selection":{"resource":"Suite:2027-01-22"},"author":"ana","reason":"test","price":99000000}}');
INSERT INTO "bookctl_events" VALUES(58,1798761600000000,'override_applied','Suite:2027-01-22',NULL,'{"type":"override_applied","at":1798761600000000,"resource":"Suite:2027-01-22","override":{"id":"price","action":"price","selection":{"resource":"Suite:2027-01-22"},"author":"ana","reason":"test","price":99000000}}');
INSERT INTO "bookctl_events" VALUES(59,1798761600000000,'limits','Suite:2027-01-22',NULL,'{"type":"limits","at":1798761600000000,"resource":"Suite:2027-01-22","limits":{"version":2,"classes":["rate"],"values":[1],"capacity":1,"sellable":1,"table":"9d6f40e87c3814b1abeb1a433c5435a4","posted":{"since":1798761600000000}},"solution":{"at":1798761600000000,"revision":2,"method":"price","sellable":1,"classes":["rate"],"net_fares":[100000000],"mean":[0.1],"variance":[0.1],"poisson":[true],"closed":[false],"protection":[],"protection_exact":[],"rebased":true},"sold":[0],"overrides":["price"]}');
INSERT INTO "bookctl_events" VALUES(60,1798761600000000,'override_set',NULL,NULL,'{"type":"override_set","at":1798761600000000,"override":{"id":"min-stay","action":"min-stay","selection":{"resource":"Double:2027-01-22"},"author":"ana","reason":"test","nights":2}}');
INSERT INTO "bookctl_events" VALUES(61,1798761600000000,'override_applied','Double:2027-01-22',NULL,'{"type":"override_applied","at":1798761600000000,"resource":"Double:2027-01-22","override":{"id":"min-stay","action":"min-stay","selection":{"resource":"Double:2027-01-22"},"author":"ana","reason":"test","nights":2}}');
INSERT INTO "bookctl_events" VALUES(62,1799107200000000,'hold_expired','R','lapsed','{"type":"hold_expired","at":1799107200000000,"resource":"R","booking":{"request":{"id":"lapsed","resources":["R"],"fare_class":"1","hold_for":1000000},"at":1798761600000000,"fare_class":"1","price":200000000,"available":21,"expires_at":1798761601000000}}');
INSERT INTO "bookctl_events" VALUES(63,1799107200000000,'limits','Double:2027-01-21',NULL,'{"type":"limits","at":1799107200000000,"resource":"Double:2027-01-21","limits":{"version":3,"classes":["rate"],"values":[1],"capacity":1,"sellable":1,"table":"e97f42423307048ff56a344c8d4a2846","posted":{"since":1798761600000000,"opening":{"prices":{"rate":110000000},"bid_price":10000000},"approved":{"prices":{"rate":110000000},"bid_price":10000000}}},"solution":{"at":1799107200000000,"revision":1,"method":"price","sellable":1,"classes":["rate"],"net_fares":[100000000],"mean":[2.428571113630464],"variance":[2.428571113630464],"poisson":[true],"closed":[false],"protection":[],"protection_exact":[],"rebased":true},"sold":[2]}');
INSERT INTO "bookctl_events" VALUES(64,1799107200000000,'limits','Double:2027-01-22',NULL,'{"type":"limits","at":1799107200000000,"resource":"Double:2027-01-22","limits":{"version":3,"classes":["rate"],"values":[1],"capacity":1,"sellable":1,"table":"955b8b9cb74de5976086f7be26debd54","posted":{"since":1798761600000000,"opening":{"prices":{"rate":110000000},"bid_price":10000000},"approved":{"prices":{"rate":110000000},"bid_price":10000000}}},"solution":{"at":1799107200000000,"revision":2,"method":"price","sellable":1,"classes":["rate"],"net_fares":[100000000],"mean":[0.8181817225282632],"variance":[0.8181817225282632],"poisson":[true],"closed":[false],"protection":[],"protection_exact":[],"rebased":true},"sold":[1],"overrides":["min-stay"]}');
INSERT INTO "bookctl_events" VALUES(65,1799107200000000,'limits','R',NULL,'{"type":"limits","at":1799107200000000,"resource":"R","limits":{"version":3,"classes":["1","2"],"values":[23,8],"capacity":20,"sellable":23},"solution":{"at":1799107200000000,"revision":2,"method":"emsr-b","sellable":23,"classes":["1","2"],"net_fares":[200000000,100000000],"mean":[12.0,50.0],"variance":[0.0,0.0],"poisson":[false,false],"closed":[false,false],"protection":[12],"protection_exact":[12.0],"rebased":true,"cancel_rate":0.1},"sold":[3,0],"overrides":["pin"]}');
INSERT INTO "bookctl_events" VALUES(66,1799107200000000,'departure','Gone',NULL,'{"type":"departure","at":1799107200000000,"resource":"Gone","sold":2,"boarding":{"shows":2,"denied":0,"denied_cost":0},"author":"root"}');
INSERT INTO "bookctl_events" VALUES(68,1797865709866925,'archived','Old',NULL,'{"type":"archived","at":1797865709866925,"resource":"Old","definition":{"id":"Old","capacity":3,"departs_at":1798848000000000,"method":"fixed","classes":[{"name":"1","fare":100000000,"limit":3}],"method_given":true},"revision":1,"sales":{"by_class":{"1":2},"revenue":200000000,"units":2,"archived":true},"limits":{"version":1,"classes":["1"],"values":[3],"capacity":3,"sellable":3},"overrides":[]}');
CREATE TABLE bookctl_feed_rows (
	feed VARCHAR(128) NOT NULL, 
	id VARCHAR(128) NOT NULL, 
	digest VARCHAR(128) NOT NULL, 
	retry_at BIGINT, 
	reason VARCHAR(128), 
	problem TEXT, booking VARCHAR(128), known_as VARCHAR(128), deletion VARCHAR(128), 
	PRIMARY KEY (feed, id)
);
CREATE TABLE bookctl_history (
	series VARCHAR(128) NOT NULL, 
	booking VARCHAR(128) NOT NULL, 
	starts_at BIGINT NOT NULL, 
	reservation TEXT NOT NULL, 
	PRIMARY KEY (series, booking)
);
INSERT INTO "bookctl_history" VALUES('S','s2026-12-01',1796083200000000,'{"booking":"s2026-12-01","series":"S","booked_at":1795996800000000,"starts_at":1796083200000000,"nights":1,"quantity":1,"price":70000000,"fare_class":"1","segment":null,"status":"booked","status_at":null}');
INSERT INTO "bookctl_history" VALUES('S','s2026-12-02',1796169600000000,'{"booking":"s2026-12-02","series":"S","booked_at":1796083200000000,"starts_at":1796169600000000,"nights":1,"quantity":1,"price":70000000,"fare_class":"1","segment":null,"status":"booked","status_at":null}');
INSERT INTO "bookctl_history" VALUES('S','s2026-12-03',1796256000000000,'{"booking":"s2026-12-03","series":"S","booked_at":1796169600000000,"starts_at":1796256000000000,"nights":1,"quantity":1,"price":70000000,"fare_class":"1","segment":null,"status":"booked","status_at":null}');
INSERT INTO "bookctl_history" VALUES('S','s2026-12-04',1796342400000000,'{"booking":"s2026-12-04","series":"S","booked_at":1796256000000000,"starts_at":1796342400000000,"nights":1,"quantity":1,"price":70000000,"fare_class":"1","segment":null,"status":"booked","status_at":null}');
INSERT INTO "bookctl_history" VALUES('S','s2026-12-05',1796428800000000,'{"booking":"s2026-12-05","series":"S","booked_at":1796342400000000,"starts_at":1796428800000000,"nights":1,"quantity":1,"price":70000000,"fare_class":"1","segment":null,"status":"booked","status_at":null}');
INSERT INTO "bookctl_history" VALUES('S','s2026-12-06',1796515200000000,'{"booking":"s2026-12-06","series":"S","booked_at":1796428800000000,"starts_at":1796515200000000,"nights":1,"quantity":1,"price":70000000,"fare_class":"1","segment":null,"status":"booked","status_at":null}');
INSERT INTO "bookctl_history" VALUES('S','s2026-12-07',1796601600000000,'{"booking":"s2026-12-07","series":"S","booked_at":1796515200000000,"starts_at":1796601600000000,"nights":1,"quantity":1,"price":70000000,"fare_class":"1","segment":null,"status":"booked","status_at":null}');
INSERT INTO "bookctl_history" VALUES('S','s2026-12-08',1796688000000000,'{"booking":"s2026-12-08","series":"S","booked_at":1796601600000000,"starts_at":1796688000000000,"nights":1,"quantity":1,"price":70000000,"fare_class":"1","segment":null,"status":"booked","status_at":null}');
INSERT INTO "bookctl_history" VALUES('S','s2026-12-09',1796774400000000,'{"booking":"s2026-12-09","series":"S","booked_at":1796688000000000,"starts_at":1796774400000000,"nights":1,"quantity":1,"price":70000000,"fare_class":"1","segment":null,"status":"booked","status_at":null}');
INSERT INTO "bookctl_history" VALUES('S','s2026-12-10',1796860800000000,'{"booking":"s2026-12-10","series":"S","booked_at":1796774400000000,"starts_at":1796860800000000,"nights":1,"quantity":1,"price":70000000,"fare_class":"1","segment":null,"status":"booked","status_at":null}');
INSERT INTO "bookctl_history" VALUES('S','s2026-12-11',1796947200000000,'{"booking":"s2026-12-11","series":"S","booked_at":1796860800000000,"starts_at":1796947200000000,"nights":1,"quantity":1,"price":70000000,"fare_class":"1","segment":null,"status":"booked","status_at":null}');
INSERT INTO "bookctl_history" VALUES('S','s2026-12-12',1797033600000000,'{"booking":"s2026-12-12","series":"S","booked_at":1796947200000000,"starts_at":1797033600000000,"nights":1,"quantity":1,"price":70000000,"fare_class":"1","segment":null,"status":"booked","status_at":null}');
INSERT INTO "bookctl_history" VALUES('S','s2026-12-13',1797120000000000,'{"booking":"s2026-12-13","series":"S","booked_at":1797033600000000,"starts_at":1797120000000000,"nights":1,"quantity":1,"price":70000000,"fare_class":"1","segment":null,"status":"booked","status_at":null}');
INSERT INTO "bookctl_history" VALUES('S','s2026-12-14',1797206400000000,'{"booking":"s2026-12-14","series":"S","booked_at":1797120000000000,"starts_at":1797206400000000,"nights":1,"quantity":1,"price":70000000,"fare_class":"1","segment":null,"status":"booked","status_at":null}');
INSERT INTO "bookctl_history" VALUES('S','s2026-12-15',1797292800000000,'{"booking":"s2026-12-15","series":"S","booked_at":1797206400000000,"starts_at":1797292800000000,"nights":1,"quantity":1,"price":70000000,"fare_class":"1","segment":null,"status":"booked","status_at":null}');
INSERT INTO "bookctl_history" VALUES('S','s2027-02-01',1801440000000000,'{"booking":"s2027-02-01","series":"S","booked_at":1797638400000000,"starts_at":1801440000000000,"nights":1,"quantity":1,"price":70000000,"fare_class":"1","segment":null,"status":"booked","status_at":null}');
CREATE TABLE bookctl_leases (
	name VARCHAR(128) NOT NULL, 
	holder VARCHAR(128) NOT NULL, 
	term BIGINT NOT NULL, 
	expires_at BIGINT NOT NULL, 
	report TEXT NOT NULL, 
	PRIMARY KEY (name)
);
CREATE TABLE bookctl_links (
	resource VARCHAR(128) NOT NULL, 
	neighbour VARCHAR(128) NOT NULL, 
	PRIMARY KEY (resource, neighbour)
);
INSERT INTO "bookctl_links" VALUES('A','B');
INSERT INTO "bookctl_links" VALUES('B','A');
CREATE TABLE bookctl_locks (
	name VARCHAR(128) NOT NULL, 
	counter BIGINT NOT NULL, 
	PRIMARY KEY (name)
);
INSERT INTO "bookctl_locks" VALUES('catalogue',0);
INSERT INTO "bookctl_locks" VALUES('journal',68);
INSERT INTO "bookctl_locks" VALUES('archived',4);
CREATE TABLE bookctl_mappings (
	layout VARCHAR(128) NOT NULL, 
	saved_at BIGINT NOT NULL, 
	mapping TEXT NOT NULL, 
	PRIMARY KEY (layout)
);
CREATE TABLE bookctl_overrides (
	id VARCHAR(128) NOT NULL, 
	set_at BIGINT NOT NULL, 
	ends_at BIGINT, 
	record TEXT NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "bookctl_overrides" VALUES('pin',1798761600000000,NULL,'{"override":{"id":"pin","action":"pin","selection":{"resource":"R"},"author":"test","reason":"stands","fare_class":"2","limit":3},"set_at":1798761600000000,"lifting":null}');
INSERT INTO "bookctl_overrides" VALUES('close',1798761600000000,1798761600000000,'{"override":{"id":"close","action":"close","selection":{"resource":"Timed"},"author":"test","reason":"lifted"},"set_at":1798761600000000,"lifting":{"at":1798761600000000,"author":null,"reason":null}}');
INSERT INTO "bookctl_overrides" VALUES('price',1798761600000000,NULL,'{"override":{"id":"price","action":"price","selection":{"resource":"Suite:2027-01-22"},"author":"ana","reason":"test","price":99000000},"set_at":1798761600000000,"lifting":null}');
INSERT INTO "bookctl_overrides" VALUES('min-stay',1798761600000000,NULL,'{"override":{"id":"min-stay","action":"min-stay","selection":{"resource":"Double:2027-01-22"},"author":"ana","reason":"test","nights":2},"set_at":1798761600000000,"lifting":null}');
CREATE TABLE bookctl_price_tables (
	resource VARCHAR(128) NOT NULL, 
	digest VARCHAR(128) NOT NULL, 
	content BLOB NOT NULL, 
	PRIMARY KEY (resource)
);
INSERT INTO "bookctl_price_tables" VALUES('Timed','2d3c06f75f7a4ad9014fe9c034d5aaaf',X'85A57370616E739A00CF000000324A9A7000CF00000096DFCF5000CF0000012DBF9EA000CF000001F6EA086000CF000002F25F0C9000CF000004201EAB3000CF0000058028E44000CF000007127DB7C000CF000007DBA8218000A36C6F7401A676616C756573C5019000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000F0B35A4100000000F0B35A4100000000F0B35A4100000000F0B35A410000000000000000000000005917724100000000DDF5734100000000F406744100000000F40674410000000000000000FFFFFF9F99477F41000000802F748341010000609FFB83410000008079068441000000000000000095438BE97DBD8541EE7C3F81818C8E41941804F823729041736891B7CEA8904100000000000000009A3DA6D2FDA78A416F2E006C4CC89441B24BEE5CE5D99741C7D277893FC7984100000000000000001B5D32D3A0F68E413FD25F5E889B994182A94298015B9F414534F77B97EFA0410000000000000000DB479F12D0489141B16630D5CC859D4198FE68774510A341803EF4C9578AA541000000000000000083C41BE365B09241AE21ED21AC6EA041F265A5A1BFDDA5416157E75909BCA9410000000000000000C84AD4A2DE33934128A6096D8A20A14103A6BA9F97F7A641F1B693B2DA6EAB41A66F666665727390A6646967657374D9203264336330366637356637613461643930313466653963303334643561616166');
INSERT INTO "bookctl_price_tables" VALUES('Double:2027-01-21','e97f42423307048ff56a344c8d4a2846',X'85A57370616E73DC001300CF000000016EC7C7AECF000000033FA7ECE0CF000000059516532BCF000000088A4D11DDCF0000000C576DB7D7CF000000114B7E66A2CF00000017BFE30C0DCF0000002047260B87CF0000002BB419DF92CF0000003B39692B9ECF00000050E69217DCCF0000006F98C34D3ACF000000991DE91A78CF000000CA26DB1F60CF00000105B093F92CCF0000014DFAFFBDEBCF000001A35AF243D6CF000001A6729B9DC0A36C6F7401A676616C756573C50130000000000000000000000000000000000000000000000000E2CAB9EB655B30410000000000000000D0C8A72F5E5F424100000000000000003E8CB361A7334F4100000000000000006D81BE3D95855741000000000000000043C7F68049B060410000000000000000AC57894E05DB664100000000000000000DB938E6497F6E410000000000000000A0A7B4E3C8FD7341000000000000000087F8624909DF79410000000000000000EEC006715D90804100000000000000000E85FE07271085410000000000000000A636A89406918A41000000000000000059D58D6BC46A904100000000000000007EC2FA6073819341000000000000000042FDF41CB8A29641000000000000000005E150BAC2CC99410000000000000000D6D05335F1E99C410000000000000000265355BD58049D41A66F666665727390A6646967657374D9206539376634323432333330373034386666353661333434633864346132383436');
INSERT INTO "bookctl_price_tables" VALUES('Double:2027-01-22','955b8b9cb74de5976086f7be26debd54',X'85A57370616E739E00CF0000000480BD07BECF0000000A35C6A39DCF000000118B6AC39ECF0000001AD73B67FECF00000026C9A208F2CF000000365AFB1044CF0000004AA43769D0CF0000006571E57371CF000000895A9AAF3DCF000000BAD07818AACF000000FE0094E581CF0000015E79C1FEE9CF000001BA9072FDC0A36C6F7401A676616C756573C4E0000000000000000000000000000000000000000000000000DFCAB9EB655B30410000000000000000CCC8A72F5E5F42410000000000000000388CB361A7334F4100000000000000006A81BE3D95855741000000000000000041C7F68049B060410000000000000000AB57894E05DB6641000000000000000009B938E6497F6E4100000000000000009EA7B4E3C8FD734100000000000000003FA4E3AA0ADF794100000000000000009818C98A9C9C80410000000000000000CF8D45000A0C8541000000000000000098F67908908D8A4100000000000000004ED763D033198F41A66F666665727390A6646967657374D9203935356238623963623734646535393736303836663762653236646562643534');
INSERT INTO "bookctl_price_tables" VALUES('Suite:2027-01-21','2e1a3fea1fd84e692f8f45c3a05162de',X'85A57370616E739600CF0000003F5DFDBE10CF0000008FD668ADDFCF000000F645E1A039CF0000017934699CCBCF000001A6729B9DC0A36C6F7401A676616C756573C460000000000000000000000000000000000000000000000000ED28E9B7C1B736410000000000000000DED16EB8408B494100000000000000005DF5CC56189D55410000000000000000EA6F7C89E74F60410000000000000000CBB8FC4EA02D6241A66F666665727390A6646967657374D9203265316133666561316664383465363932663866343563336130353136326465');
INSERT INTO "bookctl_price_tables" VALUES('Suite:2027-01-22','9d6f40e87c3814b1abeb1a433c5435a4',X'85A57370616E739600CF00000041B95E9E3BCF00000093E114E405CF000000FA92B8BB41CF0000017AF0C5884DCF000001BA9072FDC0A36C6F7401A676616C756573C46000000000000000000000000000000000000000000000000000000080467D364100000000000000000000E827AB104941000000000000000028AF207E65FD544100000000000000005E357F7733495F41000000000000000087C0EDE2B3236241A66F666665727390A6646967657374D9203964366634306538376333383134623161626562316134333363353433356134');
CREATE TABLE bookctl_products (
	id VARCHAR(128) NOT NULL, 
	first_leg VARCHAR(128) NOT NULL, 
	definition TEXT NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "bookctl_products" VALUES('AB','A','{"id":"AB","resources":["A","B"],"fare":80000000,"forecast":{"mean":2.0,"sd":null,"as_of":1798761600000000}}');
CREATE TABLE bookctl_resources (
	id VARCHAR(128) NOT NULL, 
	series VARCHAR(128), 
	departs_at BIGINT, 
	capacity INTEGER NOT NULL, 
	sold INTEGER NOT NULL, 
	departed BOOLEAN NOT NULL, 
	revision INTEGER NOT NULL, 
	due_at BIGINT, 
	solved_at BIGINT, 
	sold_since_solve BIGINT NOT NULL, 
	sales TEXT NOT NULL, 
	limits TEXT NOT NULL, 
	overrides TEXT NOT NULL, 
	definition TEXT NOT NULL, 
	solution TEXT, 
	solve_error TEXT, lapses_at BIGINT, 
	PRIMARY KEY (id)
);
INSERT INTO "bookctl_resources" VALUES('R',NULL,1807401600000000,20,3,0,2,1799110800000000,1799107200000000,0,'{"by_class":{"1":3},"revenue":600000000,"cancelled":1,"units":3,"holds":{"held":{"request":{"id":"held","resources":["R"],"fare_class":"1","hold_for":600000000000},"at":1798761600000000,"fare_class":"1","price":200000000,"available":19,"expires_at":1799361600000000}}}','{"version":3,"classes":["1","2"],"values":[23,8],"capacity":20,"sellable":23}','[{"id":"pin","action":"pin","selection":{"resource":"R"},"author":"test","reason":"stands","fare_class":"2","limit":3}]','{"id":"R","capacity":20,"departs_at":1807401600000000,"cancellation":"irreversible","classes":[{"name":"1","fare":200000000,"curve":"late","forecast":{"mean":12.0,"sd":0.0,"as_of":1798761600000000}},{"name":"2","fare":100000000,"curve":"late","forecast":{"mean":50.0,"sd":0.0,"as_of":1798761600000000}}],"overbooking":"rate","cancel_rate":0.1}','{"at":1799107200000000,"revision":2,"method":"emsr-b","sellable":23,"classes":["1","2"],"net_fares":[200000000,100000000],"mean":[12.0,50.0],"variance":[0.0,0.0],"poisson":[false,false],"closed":[false,false],"protection":[12],"protection_exact":[12.0],"rebased":true,"cancel_rate":0.1}',NULL,1799361600000000);
INSERT INTO "bookctl_resources" VALUES('Theft',NULL,1807401600000000,5,3,0,1,1799110800000000,1799107200000000,0,'{"by_class":{"1":3},"revenue":600000000,"refused":1,"units":3}','{"version":1,"nesting":"theft","classes":["1","2"],"values":[5,2],"capacity":5,"sellable":5}','[]','{"id":"Theft","capacity":5,"departs_at":1807401600000000,"method":"fixed","nesting":"theft","classes":[{"name":"1","fare":200000000,"limit":5},{"name":"2","fare":100000000,"limit":2}],"method_given":true}','{"at":1799107200000000,"revision":1,"method":"fixed","sellable":5,"classes":["1","2"],"net_fares":[200000000,100000000],"mean":[0.0,0.0],"variance":[0.0,0.0],"poisson":[true,true],"closed":[false,false],"protection":[3],"protection_exact":[3.0],"rebased":false}',NULL,NULL);
INSERT INTO "bookctl_resources" VALUES('Timed',NULL,1807401600000000,4,2,0,3,1799110800000000,1799107200000000,0,'{"by_class":{"1":2},"revenue":180000000,"units":2}','{"version":1,"classes":["1","2"],"values":[4,2],"capacity":4,"sellable":4,"table":"2d3c06f75f7a4ad9014fe9c034d5aaaf"}','[]','{"id":"Timed","capacity":4,"departs_at":1807401600000000,"method":"dynamic","classes":[{"name":"1","fare":90000000,"forecast":{"mean":2.0,"sd":null,"as_of":1798761600000000}},{"name":"2","fare":50000000,"forecast":{"mean":2.0,"sd":null,"as_of":1798761600000000}}],"method_given":true}','{"at":1799107200000000,"revision":3,"method":"dynamic","sellable":4,"classes":["1","2"],"net_fares":[90000000,50000000],"mean":[1.92,1.92],"variance":[1.92,1.92],"poisson":[true,true],"closed":[false,false],"protection":[2],"protection_exact":[2.0],"rebased":true}',NULL,NULL);
INSERT INTO "bookctl_resources" VALUES('Old',NULL,1798848000000000,3,2,1,1,NULL,NULL,2,'{"by_class":{"1":2},"revenue":200000000,"units":2,"archived":true}','{"version":1,"classes":["1"],"values":[3],"capacity":3,"sellable":3}','[]','{"id":"Old","capacity":3,"departs_at":1798848000000000,"method":"fixed","classes":[{"name":"1","fare":100000000,"limit":3}],"method_given":true}','{"at":1798761600000000,"revision":1,"method":"fixed","sellable":3,"classes":["1"],"net_fares":[100000000],"mean":[0.0],"variance":[0.0],"poisson":[true],"closed":[false],"protection":[],"protection_exact":[],"rebased":false}',NULL,NULL);
INSERT INTO "bookctl_resources" VALUES('Gone',NULL,1799020800000000,3,2,1,1,NULL,NULL,2,'{"by_class":{"1":2},"revenue":200000000,"units":2}','{"version":1,"classes":["1"],"values":[3],"capacity":3,"sellable":3}','[]','{"id":"Gone","capacity":3,"departs_at":1799020800000000,"method":"fixed","classes":[{"name":"1","fare":100000000,"limit":3}],"method_given":true}','{"at":1798761600000000,"revision":1,"method":"fixed","sellable":3,"classes":["1"],"net_fares":[100000000],"mean":[0.0],"variance":[0.0],"poisson":[true],"closed":[false],"protection":[],"protection_exact":[],"rebased":false}',NULL,NULL);
INSERT INTO "bookctl_resources" VALUES('A',NULL,1803891600000000,3,1,0,2,1799110800000000,1799107200000000,0,'{"revenue":40000000,"by_trip":{"AB":[1,80000000]},"by_name":{"AB":1},"units":1}','{"version":1,"classes":["AB"],"values":[3],"capacity":3,"sellable":3,"dual":0,"floors":[80000000]}','[]','{"id":"A","capacity":3,"departs_at":1803891600000000,"method":"davn","method_given":true,"has_products":true}','{"at":1799107200000000,"revision":2,"method":"davn","sellable":3,"classes":["AB"],"net_fares":[80000000],"mean":[1.8652631578947367],"variance":[1.8652631578947367],"poisson":[true],"closed":[false],"protection":[],"protection_exact":[],"rebased":true,"dual":0,"floors":[80000000],"revalued":{"AB":80000000},"lp_revenue":74.61052631578947}',NULL,NULL);
INSERT INTO "bookctl_resources" VALUES('B',NULL,1803891600000000,3,1,0,2,1799110800000000,1799107200000000,0,'{"revenue":40000000,"by_trip":{"AB":[1,80000000]},"by_name":{"AB":1},"units":1}','{"version":1,"classes":["AB"],"values":[3],"capacity":3,"sellable":3,"dual":0,"floors":[80000000]}','[]','{"id":"B","capacity":3,"departs_at":1803891600000000,"method":"davn","method_given":true,"has_products":true}','{"at":1799107200000000,"revision":2,"method":"davn","sellable":3,"classes":["AB"],"net_fares":[80000000],"mean":[1.8652631578947367],"variance":[1.8652631578947367],"poisson":[true],"closed":[false],"protection":[],"protection_exact":[],"rebased":true,"dual":0,"floors":[80000000],"revalued":{"AB":80000000},"lp_revenue":74.61052631578947}',NULL,NULL);
INSERT INTO "bookctl_resources" VALUES('S:2027-02-01','S',1801483200000000,9,1,0,2,1799110800000000,1799107200000000,0,'{"by_class":{"1":1},"revenue":70000000,"units":1}','{"version":2,"classes":["1","2"],"values":[9,7],"capacity":9,"sellable":9}','[]','{"id":"S:2027-02-01","capacity":9,"departs_at":1801483200000000,"series":"S","classes":[{"name":"1","fare":70000000},{"name":"2","fare":30000000}],"learned":{"as_of":1798761600000000,"days_before":[0.0,1.0,2.0,3.0,5.0,8.0,15.0,22.0,31.0,31.5],"demands":[["1",70000000,0.84,0.917,[0.0,0.0,0.833,0.833,0.833,0.833,0.833,0.833,0.833,1.0],0.0]],"cancel_rates":{"days_before":[0.0,1.0,2.0,3.0,5.0,8.0,15.0,22.0,31.0,31.5],"share_to_come":[0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0]},"notes":["this season has not been seen in an earlier year, so it is forecast from recent weeks","1 segment has too few bookings for cancel rates of its own"],"shows":[1.0,0.0,1.0,0.0],"final_units":[5.2,4.9,5.5,4.2,1.0]}}','{"at":1799107200000000,"revision":2,"method":"emsr-b","sellable":9,"classes":["1","2"],"net_fares":[70000000,30000000],"mean":[0.6997199999999999,0.0],"variance":[0.7004605370000001,0.0],"poisson":[false,true],"closed":[false,false],"protection":[1],"protection_exact":[0.8503786895753755],"rebased":true,"cancel_rate":0.0}',NULL,NULL);
INSERT INTO "bookctl_resources" VALUES('Double:2027-01-21','Double',1800575999000000,1,2,0,1,1799110800000000,1799107200000000,0,'{"by_class":{"rate":2},"revenue":220000000,"units":2}','{"version":3,"classes":["rate"],"values":[1],"capacity":1,"sellable":1,"table":"e97f42423307048ff56a344c8d4a2846","posted":{"since":1798761600000000,"opening":{"prices":{"rate":110000000},"bid_price":10000000},"approved":{"prices":{"rate":110000000},"bid_price":10000000}}}','[]','{"id":"Double:2027-01-21","capacity":1,"departs_at":1800575999000000,"series":"Double","method":"price","classes":[{"name":"rate","fare":100000000,"forecast":{"mean":3.0,"sd":null,"as_of":1798761600000000},"frat5":1.5,"price_step":1000000}],"method_given":true,"upgrade_to":"Suite","explore":0.1,"max_daily_change":0.1,"needs_approval":true}','{"at":1799107200000000,"revision":1,"method":"price","sellable":1,"classes":["rate"],"net_fares":[100000000],"mean":[2.428571113630464],"variance":[2.428571113630464],"poisson":[true],"closed":[false],"protection":[],"protection_exact":[],"rebased":true}',NULL,NULL);
INSERT INTO "bookctl_resources" VALUES('Double:2027-01-22','Double',1800662399000000,1,1,0,2,1799110800000000,1799107200000000,0,'{"by_class":{"rate":1},"revenue":110000000,"units":1}','{"version":3,"classes":["rate"],"values":[1],"capacity":1,"sellable":1,"table":"955b8b9cb74de5976086f7be26debd54","posted":{"since":1798761600000000,"opening":{"prices":{"rate":110000000},"bid_price":10000000},"approved":{"prices":{"rate":110000000},"bid_price":10000000}}}','[{"id":"min-stay","action":"min-stay","selection":{"resource":"Double:2027-01-22"},"author":"ana","reason":"test","nights":2}]','{"id":"Double:2027-01-22","capacity":1,"departs_at":1800662399000000,"series":"Double","method":"price","classes":[{"name":"rate","fare":100000000,"forecast":{"mean":1.0,"sd":null,"as_of":1798761600000000},"frat5":1.5,"price_step":1000000}],"method_given":true,"upgrade_to":"Suite","explore":0.1,"max_daily_change":0.1,"needs_approval":true}','{"at":1799107200000000,"revision":2,"method":"price","sellable":1,"classes":["rate"],"net_fares":[100000000],"mean":[0.8181817225282632],"variance":[0.8181817225282632],"poisson":[true],"closed":[false],"protection":[],"protection_exact":[],"rebased":true}',NULL,NULL);
INSERT INTO "bookctl_resources" VALUES('Suite:2027-01-21','Suite',1800575999000000,1,0,0,1,1799110800000000,1799107200000000,0,'{}','{"version":1,"classes":["rate"],"values":[1],"capacity":1,"sellable":1,"table":"2e1a3fea1fd84e692f8f45c3a05162de","posted":{"since":1798761600000000}}','[]','{"id":"Suite:2027-01-21","capacity":1,"departs_at":1800575999000000,"series":"Suite","method":"price","classes":[{"name":"rate","fare":100000000,"forecast":{"mean":0.1,"sd":null,"as_of":1798761600000000}}],"method_given":true,"upgrades_from":["Double:2027-01-21"],"priced_from":"Double","price_difference":40000000}','{"at":1799107200000000,"revision":1,"method":"price","sellable":1,"classes":["rate"],"net_fares":[100000000],"mean":[0.0809523704543488],"variance":[0.0809523704543488],"poisson":[true],"closed":[false],"protection":[],"protection_exact":[],"rebased":true}',NULL,NULL);
INSERT INTO "bookctl_resources" VALUES('Suite:2027-01-22','Suite',1800662399000000,1,0,0,2,1799110800000000,1799107200000000,0,'{}','{"version":2,"classes":["rate"],"values":[1],"capacity":1,"sellable":1,"table":"9d6f40e87c3814b1abeb1a433c5435a4","posted":{"since":1798761600000000}}','[{"id":"price","action":"price","selection":{"resource":"Suite:2027-01-22"},"author":"ana","reason":"test","price":99000000}]','{"id":"Suite:2027-01-22","capacity":1,"departs_at":1800662399000000,"series":"Suite","method":"price","classes":[{"name":"rate","fare":100000000,"forecast":{"mean":0.1,"sd":null,"as_of":1798761600000000}}],"method_given":true,"upgrades_from":["Double:2027-01-22"],"priced_from":"Double","price_difference":40000000}','{"at":1799107200000000,"revision":2,"method":"price","sellable":1,"classes":["rate"],"net_fares":[100000000],"mean":[0.08181817225282632],"variance":[0.08181817225282632],"poisson":[true],"closed":[false],"protection":[],"protection_exact":[],"rebased":true}',NULL,NULL);
CREATE TABLE bookctl_series (
	id VARCHAR(128) NOT NULL, 
	definition TEXT NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TABLE bookctl_sign_ins (
	digest VARCHAR(128) NOT NULL, 
	token VARCHAR(128) NOT NULL, 
	expires_at BIGINT NOT NULL, 
	PRIMARY KEY (digest)
);
CREATE TABLE bookctl_tokens (
	name VARCHAR(128) NOT NULL, 
	digest VARCHAR(128) NOT NULL, 
	role VARCHAR(128) NOT NULL, 
	created_at BIGINT NOT NULL, 
	revoked_at BIGINT, 
	PRIMARY KEY (name)
);
CREATE TABLE bookctl_upgrades (
	upper_type VARCHAR(128) NOT NULL, 
	lower_type VARCHAR(128) NOT NULL, 
	PRIMARY KEY (upper_type, lower_type)
);
INSERT INTO "bookctl_upgrades" VALUES('Suite:2027-01-21','Double:2027-01-21');
INSERT INTO "bookctl_upgrades" VALUES('Suite:2027-01-22','Double:2027-01-22');
CREATE INDEX bookctl_events_resource ON bookctl_events (resource, seq);
CREATE INDEX bookctl_resources_series ON bookctl_resources (series, departs_at);
CREATE INDEX bookctl_resources_due ON bookctl_resources (due_at);
CREATE INDEX bookctl_resources_solved ON bookctl_resources (solved_at);
CREATE INDEX bookctl_overrides_ends ON bookctl_overrides (ends_at);
CREATE INDEX bookctl_products_leg ON bookctl_products (first_leg);
CREATE INDEX bookctl_history_starts ON bookctl_history (series, starts_at);
CREATE INDEX bookctl_resources_lapses ON bookctl_resources (lapses_at);
CREATE INDEX bookctl_event_legs_seq ON bookctl_event_legs (seq);
CREATE INDEX bookctl_feed_rows_retry ON bookctl_feed_rows (retry_at);
CREATE INDEX bookctl_resources_listing ON bookctl_resources (departed, departs_at, id, series);
CREATE INDEX bookctl_feed_rows_booking ON bookctl_feed_rows (booking);
CREATE INDEX bookctl_feed_rows_known_as ON bookctl_feed_rows (known_as);
CREATE INDEX bookctl_connector_records_order ON bookctl_connector_records (owner, position, id);
COMMIT;
