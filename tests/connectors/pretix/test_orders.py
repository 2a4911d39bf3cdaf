from tests.connectors.pretix.theatre import evening


def test_an_order_is_followed_through_every_status(theatre, follow, database_url):
    first, second = theatre.add_date(10), theatre.add_date(11)
    job = follow(theatre, database_url)

    def sold():
        job.settle()
        return [list(job.classes(theatre.resource(days)).values()) for days in (10, 11)]

    order = theatre.order(first, "Full", "Saver", "Saver", "Saver", status="n")
    full, one, two, three = (each["id"] for each in order["positions"])
    assert sold() == [[1, 0, 3], [0, 0, 0]]
    theatre.act(order, "mark_expired")
    assert sold() == [[0, 0, 0], [0, 0, 0]]
    theatre.act(order, "extend", expires=str(evening(3).date()))
    assert sold() == [[1, 0, 3], [0, 0, 0]]
    theatre.act(order, "mark_canceled")
    assert sold() == [[0, 0, 0], [0, 0, 0]]
    theatre.act(order, "reactivate")
    theatre.act(order, "mark_paid")
    theatre.act(order, "change", cancel_positions=[{"position": one}])
    assert sold() == [[1, 0, 2], [0, 0, 0]]
    moves = [
        {"position": two, "body": {"subevent": second}},
        {"position": three, "body": {"item": theatre.items["Reduced"], "price": "35.00"}},
    ]
    theatre.act(order, "change", patch_positions=moves)
    assert sold() == [[1, 1, 0], [0, 0, 1]]
    assert job.ctl.show(theatre.resource(10))["revenue"] == 95
    theatre.act(order, "change", split_positions=[{"position": full}])
    assert sold() == [[1, 1, 0], [0, 0, 1]]
    theatre.act(order, "mark_canceled", cancellation_fee="5.00")
    assert sold() == [[1, 0, 0], [0, 0, 0]]
    assert job.ctl.verify()["ok"]
    assert job.alerts() == {}


def test_an_order_that_awaits_approval_counts_until_it_is_denied(theatre, follow):
    order = theatre.order(theatre.add_date(), "Full", status="n", require_approval=True)
    job = follow(theatre)
    assert job.ctl.show(theatre.resource())["sold"] == 1
    theatre.act(order, "deny")
    job.settle()
    assert job.ctl.show(theatre.resource())["sold"] == 0


def test_a_deleted_test_order_is_found_by_reconciling(theatre, follow):
    order = theatre.order(theatre.add_date(), "Full", "Full", testmode=True)
    job = follow(theatre)
    assert job.ctl.show(theatre.resource())["sold"] == 2
    theatre.send("DELETE", f"orders/{order['code']}/")
    job.settle()
    assert (job.ctl.show(theatre.resource())["sold"], job.alerts()) == (0, {})


def test_a_sale_past_the_limit_counts_and_a_programme_does_not(theatre, follow):
    date = theatre.add_date(size=2)
    theatre.add_item("Programme", "5.00", admission=False)
    theatre.add_quota(date, None, ["Programme"], "Shop")
    job = follow(theatre)
    theatre.order(date, "Saver", "Saver", "Saver", "Programme", force=True)
    job.settle()
    assert job.classes(theatre.resource()) == {"Full": 0, "Reduced": 0, "Saver": 3}


def test_tickets_sold_before_their_product_joined_the_quota_are_found(theatre, follow):
    date = theatre.add_date(names=["Full", "Saver"])
    theatre.add_quota(date, 3, ["Reduced"], "Gallery")
    theatre.order(date, "Reduced", "Reduced")
    job = follow(theatre)
    assert job.classes(theatre.resource()) == {"Full": 0, "Saver": 0}
    theatre.patch(f"quotas/{theatre.halls[date]}/", items=list(theatre.items.values()))
    job.settle()
    assert job.classes(theatre.resource()) == {"Full": 0, "Reduced": 2, "Saver": 0}


def test_a_ticket_keeps_its_place_when_its_product_has_left_the_quota(theatre, follow):
    date = theatre.add_date(size=4)
    theatre.order(date, "Saver", "Saver", "Saver")
    theatre.patch(f"quotas/{theatre.halls[date]}/", items=[theatre.items["Full"]])
    job = follow(theatre)
    assert job.classes(theatre.resource()) == {"Full": 0, "Saver": 3}
    assert (theatre.sell_out(date, "Saver"), len(theatre.sell_out(date, "Full"))) == ([], 1)


def test_past_orders_are_history_from_which_places_are_protected(theatre, follow):
    for days in (-21, -14, -7):
        date = theatre.add_date(days)
        theatre.order(date, *["Full"] * 6, *["Saver"] * 3)
        theatre.order(date, "Saver", testmode=True)
    coming = theatre.add_date(7)
    job = follow(theatre)
    assert sorted(row.fare_class for row in job.history()) == ["Full"] * 18 + ["Saver"] * 9
    assert [each["id"] for each in job.ctl.resources()] == [theatre.resource(7)]
    assert 3 <= len(theatre.sell_out(coming, "Saver")) <= 6


def test_yesterdays_matinee_is_not_counted_on_another_date(theatre, follow):
    theatre.order(theatre.add_date(-1), "Full", "Full")
    theatre.add_date(1)
    job = follow(theatre)
    job.ctl.learn()
    assert [job.ctl.show(theatre.resource(days))["sold"] for days in (-1, 1)] == [2, 0]
    assert job.ctl.verify()["ok"]


def test_a_single_event_learns_from_another_and_can_be_detached_once_dropped(open_theatre, follow):
    past, coming = open_theatre(series=False), open_theatre(series=False)
    past.patch("", date_from=evening(-7).isoformat())
    for each in (past, coming):
        each.add_quota(None, 10, each.items)
    past.order(None, *["Full"] * 6, "Saver")
    follow(coming, events=[coming.slug, past.slug])
    assert len(coming.sell_out(None, "Saver")) < 8
    job = follow(past)
    assert "detach" in job.alerts()["pretix_left_alone"]
    job.ctl.detach_pretix()
    job.settle()
    assert (coming.ours(None), job.alerts()) == ([], {})
