"""A random season at the box office, against the nesting formula of the rules."""

import random
from collections import Counter

import pytest

from tests.connectors.pretix.test_limits import SIGNED

pytestmark = pytest.mark.slow


def allowed(limits, sold, capacity, closed, opened):
    """What each class may sell under standard nesting. `limits` begins with the dearest class."""
    names, left = list(limits), capacity - sum(sold.values())
    rooms = [limits[name] - sum(sold[each] for each in names[rank:]) for rank, name in enumerate(names)]
    return {
        name: 0 if name in closed else max(0, left if name in opened else min(left, *rooms[: rank + 1]))
        for rank, name in enumerate(names)
    }


def on_sale(theatre, tickets, sold):
    """What the shop's quotas leave of each class."""
    rooms = {name: [] for name in tickets}
    for quota in theatre.listed("quotas"):
        listed = [
            name
            for name, (item, variation) in tickets.items()
            if (variation in quota["variations"] if variation else theatre.items[item] in quota["items"])
        ]
        for name in listed:
            rooms[name].append(quota["size"] - sum(sold[each] for each in listed))
    return {name: max(0, min(each)) for name, each in rooms.items()}


@pytest.mark.parametrize("seed", range(2))
def test_the_shop_sells_what_the_limits_allow(theatre, follow, seed):
    chance, capacity, resource = random.Random(seed), 14, theatre.resource()
    kinds = [{"value": {"en": "Adult"}}, {"value": {"en": "Child"}, "default_price": "25.00"}]
    adult, child = (each["id"] for each in theatre.add_item("Box", "50.00", variations=kinds)["variations"])
    tickets = {name: (name, None) for name in ("Full", "Reduced", "Saver")}
    tickets |= {"Box / Adult": ("Box", adult), "Box / Child": ("Box", child)}
    date = theatre.add_date(size=capacity)
    hall = f"quotas/{theatre.halls[date]}/"
    theatre.patch(hall, items=list(theatre.items.values()), variations=[adult, child])
    job, orders, sold, overrides = follow(theatre), [], Counter(), {}
    for _ in range(25):
        name, act = chance.choice(list(tickets)), chance.choice(["forecast", "override", "fare", "hall"])
        if act == "forecast":
            job.expect(resource, **{each: chance.randrange(4) for each in tickets})
        elif act == "fare":
            item = theatre.items[chance.choice(["Full", "Reduced", "Saver", "Box"])]
            theatre.patch(f"items/{item}/", default_price=chance.choice(["25.00", "40.00", "60.00"]))
        elif act == "hall":
            theatre.patch(hall, size=(capacity := chance.randint(10, 24)))
        elif overrides and chance.random() < 0.6:
            job.ctl.lift(overrides.popitem()[1][1], **SIGNED)
        elif name not in overrides:
            action, key = chance.choice(["close", "open", "pin"]), f"o{chance.random()}"
            limit = chance.randrange(9) if action == "pin" else None
            job.ctl.override(action, resource, fare_class=name, limit=limit, id=key, **SIGNED)
            overrides[name] = action, key
        job.settle()
        closed, opened = ({n for n, own in overrides.items() if own[0] == a} for a in ("close", "open"))
        limits = job.classes(resource, "limit")
        assert on_sale(theatre, tickets, sold) == allowed(limits, sold, capacity, closed, opened)
        assert on_sale(theatre, tickets, sold) == job.classes(resource, "available")
        for name in chance.choices(list(tickets), k=3):
            room = on_sale(theatre, tickets, sold)[name]
            # The sales of a class that is forced open reach the other classes' quotas only at the next poll.
            assert opened or room == allowed(limits, sold, capacity, closed, opened)[name]
            if orders and chance.random() < 0.35:
                name, order = orders.pop(chance.randrange(len(orders)))
                theatre.act(order, "mark_canceled")
                sold[name] -= 1
                continue
            order = theatre.order(date, tickets[name][0], variation=tickets[name][1])
            assert bool(order) == bool(room)
            if order:
                orders.append((name, order))
                sold[name] += 1
