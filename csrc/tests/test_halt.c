#include <math.h>

#include "check.h"
#include "nmc.h"

int main(void)
{
    int cancelled = 0;
    nmc_halt halt = {&cancelled, INFINITY};
    CHECK(nmc_poll(NULL) == NMC_OK);
    CHECK(nmc_poll(&halt) == NMC_OK);
    halt.deadline = nmc_now() - 1;
    CHECK(nmc_poll(&halt) == NMC_OVER_TIME);
    nmc_cancel(&cancelled);
    CHECK(nmc_poll(&halt) == NMC_CANCELLED);
    return 0;
}
