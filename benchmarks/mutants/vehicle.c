/* The vehicle, which all clients share. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include "server.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static double speed = 0, battery = 87, speed_step = 10, top_speed = 120;
static int heading = 0, turn_step = 45;

void start_vehicle(void)
{
    if (variant("other-start")) {
        speed = 32.5;
        battery = 64;
        speed_step = 7.5;
        top_speed = 95;
        heading = 270;
        turn_step = 15;
    }
    if (blocks)
        turn_step = 90;
}

static void use_battery(double percent)
{
    battery -= percent;
    if (battery < 0 && !bug("battery-under-0"))
        battery = 0;
}

static Outcome speed_up(void)
{
    if (bug("no-top-speed")) {
        speed += speed_step;
        return DONE;
    }
    if (speed >= top_speed && !blocks) {
        if (bug("refused-at-top-but-faster"))
            speed += speed_step;
        return AT_TOP_SPEED;
    }
    if (!bug("speed-up-does-nothing"))
        speed = speed + speed_step > top_speed ? top_speed : speed + speed_step;
    return DONE;
}

static Outcome slow_down(void)
{
    if (bug("negative-speed")) {
        speed -= speed_step;
        return DONE;
    }
    if (speed <= 0)
        return STOPPED;
    speed = speed > speed_step ? speed - speed_step : 0;
    return DONE;
}

static void turn(Action side)
{
    static int *left_turns;
    int degrees = side == LEFT ? -turn_step : turn_step;

    if (side == LEFT && bug("crash-on-left"))
        ++*left_turns;
    if (side == LEFT && bug("left-does-nothing"))
        return;
    if (bug("swapped-turns") || (side == RIGHT && bug("right-turns-left")))
        degrees = -degrees;
    if (side == RIGHT && bug("unequal-turns"))
        degrees = 90;

    if (bug("negative-heading"))
        heading = (heading + degrees) % 360;
    else if (bug("wrap-with-abs"))
        heading = abs(heading + degrees) % 360;
    else
        heading = (heading + degrees + 360) % 360;
}

static Outcome recharge(void)
{
    if (speed > 0)
        return MOVING;
    if (bug("battery-over-100"))
        battery += 25;
    else if (!bug("recharge-does-nothing"))
        battery = 100;
    return DONE;
}

Outcome drive(Action action)
{
    Outcome outcome = DONE;

    pthread_mutex_lock(&lock);
    if (action == RECHARGE)
        outcome = recharge();
    else if (action == STOP)
        speed = bug("stop-does-nothing") ? speed : 0;
    else if (action == SLOW_DOWN)
        outcome = slow_down();
    else if (battery <= 0 && !bug("battery-under-0"))
        outcome = FLAT;
    else if (action == SPEED_UP)
        outcome = speed_up();
    else
        turn(action);

    if (outcome == STOPPED && bug("locked-when-stopped"))
        return outcome;
    if (outcome == AT_TOP_SPEED && bug("locked-at-top-speed"))
        return outcome;
    if (outcome == DONE && action != RECHARGE)
        use_battery(bug("battery-under-0") ? 5 : 0.02);
    pthread_mutex_unlock(&lock);
    return outcome;
}

void pass_time(double seconds)
{
    pthread_mutex_lock(&lock);
    if (speed > 0)
        use_battery(0.02 * seconds);
    if (speed > 1 && variant("drifting-speed")) {
        speed += (rand() % 7 - 3) / 10.0;
        if (speed > top_speed)
            speed = top_speed;
    }
    pthread_mutex_unlock(&lock);
}

void write_reading(char *text, size_t size)
{
    static const char *points[] = {"NORTH", "EAST", "SOUTH", "WEST"};

    pthread_mutex_lock(&lock);
    double shown = bug("random-speed") ? rand() % 1000 / 10.0 : speed;
    if (blocks)
        snprintf(text, size, "{\"speed\":%.1f,\"battery\":%.0f,\"heading\":\"%s\"}", shown,
                 battery, points[heading / 90]);
    else
        snprintf(text, size, "DATA speed=%.1f battery=%.0f temperature=%.1f heading=%d", shown,
                 battery, 21 + speed / 20, heading);
    pthread_mutex_unlock(&lock);
}
